"""A stand-in for the home folder, which cluster jobs and containers often lack.

pynwb cannot be imported without a cache folder that it may write to, nor dandi without a home.
"""

import os
from pathlib import Path


def provide_home() -> None:
    """Lend this process a private, temporary home or cache folder, if it has none that works."""
    if os.name != "posix":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path's raises when there is none)
    if not home.is_absolute() or os.environ.get("HOME") == "":
        os.environ["HOME"] = _temporary_folder()
    elif not _can_be_written(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _temporary_folder()


def _can_be_written(folder: Path) -> bool:
    nearest = next((each for each in (folder, *folder.parents) if os.access(each, os.F_OK)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK)


def _temporary_folder() -> str:
    import atexit
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="nwb-explore-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
