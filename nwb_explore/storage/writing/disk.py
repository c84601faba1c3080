"""The system calls that a transaction changes the disk with."""

import os
import signal
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

CHUNK = 4 << 20  # bytes read or written at a time
_FICLONE = 0x40049409  # from linux/fs.h; Python names it from 3.12


def size_of(file: FileIO) -> int:
    """Give a file's length now."""
    return os.fstat(file.fileno()).st_size


def read_at(file: FileIO, offset: int, length: int) -> bytes:
    """Read so many bytes, or as many as there are."""
    file.seek(offset)
    data = b""
    while len(data) < length and (more := file.read(length - len(data))):
        data += more
    return data


def write_at(file: FileIO, offset: int, data: bytes | bytearray | memoryview) -> None:
    """Write all the bytes, however few each call takes."""
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file.fileno(), rest) :]


def resize(file: FileIO, size: int) -> None:
    """Cut or extend a file."""
    os.ftruncate(file.fileno(), size)


def sync(file: FileIO) -> None:
    """Wait until what was written would survive a power cut."""
    if sys.platform == "darwin":  # where fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(file.fileno(), fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


class CheckedWriter:
    """Writes to a new file, and remembers enough to tell whether that is what was stored."""

    def __init__(self, file: FileIO) -> None:
        self._file = file
        self._written: list[tuple[int, int, int]] = []  # start, stop and checksum

    def write(self, offset: int, data: bytes | bytearray | memoryview) -> None:
        write_at(self._file, offset, data)
        self._written.append((offset, offset + len(data), zlib.crc32(data)))

    def finish(self, size: int) -> None:
        """Give the file its size, sync it, and read back each write that no later one touched."""
        resize(self._file, size)
        sync(self._file)
        _forget(self._file)
        if size_of(self._file) != size or not all(
            self._is_stored(number) or self._is_superseded(number, size)
            for number in range(len(self._written))
        ):
            raise OSError("the new version does not read back as it was written")

    def _is_stored(self, number: int) -> bool:
        start, stop, checksum = self._written[number]
        found = 0
        for offset in range(start, stop, CHUNK):
            found = zlib.crc32(read_at(self._file, offset, min(CHUNK, stop - offset)), found)
        return found == checksum

    def _is_superseded(self, number: int, size: int) -> bool:
        start, stop, _ = self._written[number]
        later = self._written[number + 1 :]
        return stop > size or any(begin < stop and start < end for begin, end, _ in later)


def _forget(file: FileIO) -> None:
    """Drop a synced file from this machine's memory, so that a read shows what was stored."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def exists(path: Path) -> bool:
    """Like `Path.exists`, but a failure to look is raised, and never taken for absence."""
    try:
        os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def rename(source: Path, target: Path) -> None:
    """Rename a file within its folder, for good."""
    os.replace(source, target)  # noqa: PTH105
    sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    """Make a folder's names survive a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def reflink(source: FileIO, target: FileIO) -> bool:
    """Make an empty file share another's blocks, and tell whether the file system could."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.ioctl(target.fileno(), _FICLONE, source.fileno())
            return True
    return False


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)
