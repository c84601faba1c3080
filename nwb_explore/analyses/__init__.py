"""The analyses. Each takes a `Session` and returns a `Result`.

``__init__.pyi`` lists them, for type checkers and for the registry alike.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
