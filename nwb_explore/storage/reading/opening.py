"""Open a file on disk for reading, wherever it is kept and however its last write ended."""

import errno
import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import TypeVar

import h5py

from nwb_explore.errors import InputError
from nwb_explore.messages import say
from nwb_explore.storage.writing import journal, locks, transaction
from nwb_explore.storage.writing.refusals import check_readable
from nwb_explore.storage.writing.writers import lock_for_reading

from .diagnosis import NO_LOCKS, system_code, unreadable
from .heaps import check_heaps

T = TypeVar("T")

_LOCKING = "HDF5_USE_FILE_LOCKING"
_MOVED = (errno.ENOENT, errno.ESTALE)
_ATTEMPTS = 5


def open_local(path: Path) -> h5py.File:
    """Open a file for reading, first clearing up after any write that was interrupted."""
    try:
        for _ in range(_ATTEMPTS):  # on a share, a file is away for a moment while it is replaced
            transaction.clear_up(path)
            try:
                if path.is_file():
                    return _open(path)
            except OSError as error:
                if system_code(error) not in _MOVED and "stat info" not in str(error):
                    raise
        check_readable(path)
        return _open(path)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, OverflowError) as error:
        raise unreadable(path, error) from error


def read_even_without_locks(read: Callable[[Path], T], path: Path) -> T:
    """Call a function in which another library opens an HDF5 file by its name.

    HDF5 refuses to where there are no locks, unless it was told otherwise before it was loaded. So
    there the function runs in a process of its own.
    """
    if os.environ.get(_LOCKING) == "FALSE" or not _lacks_locks(path):
        return read(path)
    from joblib.externals.loky import ProcessPoolExecutor

    with ProcessPoolExecutor(1, env={_LOCKING: "FALSE"}) as process:
        return process.submit(read, path).result()


def _lacks_locks(path: Path) -> bool:
    with suppress(OSError), FileIO(path) as file:
        return os.name == "posix" and locks.lock_hdf5(file.fileno()) is locks.Lock.UNSUPPORTED
    return False


def _open(path: Path) -> h5py.File:
    with FileIO(path) as file:
        lock_for_reading(path, file)
        pending = journal.find_journal(file)
        if pending is None:
            return _open_whole(path)
        outcome = "finished" if pending.is_applied(file) else "undone"
    return _open_interrupted(path, outcome)


def _open_whole(path: Path) -> h5py.File:
    check_heaps(path)
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if system_code(error) not in NO_LOCKS:
            raise
        return h5py.File(path, "r", locking=False)


def _open_interrupted(path: Path, outcome: str) -> h5py.File:
    """Rewrite a file that ends in a journal, if we may, so that other programs can read it too."""
    try:
        transaction.update(path, lambda file: None, lambda file: None)
    except InputError as error:
        say(f"{path} holds an interrupted write, and is read as if that were {outcome}. {error}")
    else:
        say(f"{path}: an interrupted write was {outcome}.")
    with FileIO(path) as file:
        lock_for_reading(path, file)
        pending = journal.find_journal(file)
        if pending is None:
            return _open_whole(path)
        held = FileIO(path)
        draft = pending.preview(held)
        weakref.finalize(draft, held.close)
        return h5py.File(draft, "r")
