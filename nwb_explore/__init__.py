"""NWB files and analyses for the neuroscience of exploration and decisions.

Names load on first use, so that importing the package costs nothing.
"""

import lazy_loader

from ._version import __version__ as __version__
from .home import provide_home

provide_home()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
