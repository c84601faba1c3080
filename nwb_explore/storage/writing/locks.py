"""Two locks: the writer's, which this package's writers queue for, and HDF5's own."""

import errno
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from hashlib import sha256
from pathlib import Path

from nwb_explore.errors import InputError
from nwb_explore.messages import say

LOCK = "lock"
WRITER_PATIENCE = 600.0  # seconds; the other writer may be converting a large recording
HDF5_PATIENCE = 3.0  # seconds; a notebook may hold a file open for days

_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_POLL = 0.02
_LONGEST_NAME = 200  # bytes, leaving room for the suffixes within the usual limit of 255


class Lock(Enum):
    """The outcome of asking for a lock."""

    HELD = "held"
    BUSY = "busy"
    UNSUPPORTED = "unsupported"


def is_short_name(name: str) -> bool:
    """Whether a name is the stand-in for a longer one."""
    return bool(re.fullmatch(r".{40}~[0-9a-f]{32}", name, re.DOTALL))


def short_name(path: Path) -> str:
    """A file's name, or a stand-in for one that leaves no room for a suffix."""
    name = os.fsencode(path.name)
    if len(name) <= _LONGEST_NAME:
        return path.name
    return f"{path.name[:40]}~{sha256(name).hexdigest()[:32]}"


def beside(path: Path, suffix: str) -> Path:
    """Name one of the hidden files that exist beside a file while it is written."""
    return path.with_name(f".{short_name(path)}.{suffix}")


def lock_hdf5(descriptor: int, *, wait: bool = True) -> Lock:
    """Lock an open file as the HDF5 library does to read it, which keeps its writers out."""
    if sys.platform == "win32":  # which by itself refuses to replace a file that is open
        return Lock.UNSUPPORTED
    return wait_for(lambda: _try_lock(descriptor, exclusive=False), HDF5_PATIENCE if wait else 0)


@contextmanager
def sole_writer(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Keep other writers of this path waiting, whether threads or processes.

    The lock is on a file of its own, because the path may not exist yet, and a rename would give it
    a new, unlocked file. The system releases the lock if the process dies.
    """
    lock_path = beside(path, LOCK)
    held: list[int] = []

    def attempt() -> Lock:
        if (opened := _open_lock(lock_path)) is None:
            return Lock.BUSY
        descriptor, is_new = opened
        held.append(descriptor)
        outcome = _try_lock(descriptor, exclusive=True)
        if outcome is Lock.UNSUPPORTED:  # then having created the file is the lock
            outcome = Lock.HELD if is_new else Lock.BUSY
        # The last holder removes the file, and a lock on a removed file keeps nobody out.
        if outcome is Lock.HELD and _is_at(descriptor, lock_path):
            return Lock.HELD
        os.close(held.pop())
        return Lock.BUSY

    outcome = Lock.BUSY
    try:
        outcome = wait_for(attempt, 1.0 if wait else 0.0)
        if outcome is Lock.BUSY and wait:
            say(
                f"Waiting for another run to finish writing {path}. If none is, delete {lock_path}."
            )
            outcome = wait_for(attempt, WRITER_PATIENCE)
        if outcome is Lock.BUSY:
            raise InputError(
                f"{path} is being written by another run. Try again when that has finished; "
                f"if none is running, delete {lock_path}."
            )
        yield
    finally:
        if sys.platform == "win32":  # where a file cannot be removed while anyone has it open
            while held:
                os.close(held.pop())
        try:
            if outcome is Lock.HELD:
                with suppress(OSError):
                    lock_path.unlink()
        finally:
            while held:
                os.close(held.pop())


def _open_lock(path: Path) -> tuple[int, bool] | None:
    """Open a lock file, and tell whether that made it. None if it is there but shut to us."""
    try:
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError):  # whatever the umask, since a colleague may find it left over
                path.chmod(0o666)
            return descriptor, True
        # A colleague's lock file may be read-only to us; NFS locks only writable ones.
        return os.open(path, os.O_RDWR if os.access(path, os.W_OK) else os.O_RDONLY), False
    except FileNotFoundError:  # on SMB, a removed name stays taken until all have closed the file
        if path.is_symlink() or not path.parent.is_dir():
            raise
        return None
    except PermissionError:
        if not path.exists():
            raise
        return None


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _try_lock(descriptor: int, *, exclusive: bool) -> Lock:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        return Lock.BUSY if error.errno in _BUSY else Lock.UNSUPPORTED
    return Lock.HELD


def wait_for(attempt: Callable[[], Lock], patience: float) -> Lock:
    """Try again while the answer is that it is busy, for up to ``patience`` seconds."""
    deadline = time.monotonic() + patience
    while (outcome := attempt()) is Lock.BUSY and time.monotonic() < deadline:
        time.sleep(_POLL)
    return outcome
