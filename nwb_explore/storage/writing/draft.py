"""A file as it would be after some writes, which are held in memory."""

import errno
import io
from collections.abc import Iterator

from .disk import CHUNK, read_at, size_of

Write = tuple[int, bytes | bytearray]  # offset, data

_PAGE = 4096


class Draft(io.RawIOBase):
    """A file object for h5py that reads through to a real file and never writes to it.

    HDF5 cannot be stopped cleanly in the middle of a write. Giving it a draft keeps full disks and
    failed checks away from it, and leaves the writing to the caller.
    """

    def __init__(self, base: io.FileIO) -> None:
        self.base = base
        self.base_size = self.size = size_of(base)
        self._pages: dict[int, bytearray] = {}
        self._position = 0

    def __repr__(self) -> str:
        return str(self.base.name)  # h5py takes this as the file's name

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        start, view = self._position, memoryview(buffer).cast("B")
        length = max(min(len(view), self.size - start), 0)
        view[:] = self._original(start, length).ljust(len(view), b"\0")
        for number, in_page, in_data in _pieces(start, length):
            if number in self._pages:
                view[in_data] = self._pages[number][in_page]
        self._position += length
        return length

    def write(self, buffer: bytes) -> int:  # type: ignore[override]
        view = memoryview(buffer).cast("B")
        for number, in_page, in_data in _pieces(self._position, len(view)):
            if number not in self._pages:
                self._pages[number] = bytearray(self._original(number * _PAGE, _PAGE))
            self._pages[number][in_page] = view[in_data]
        self._position += len(view)
        self.size = max(self.size, self._position)
        return len(view)

    def changes(self) -> Iterator[Write]:
        """Give each page that was written to."""
        for number, page in sorted(self._pages.items()):
            if (start := number * _PAGE) < self.size:
                yield start, bytes(page[: self.size - start])

    def everything(self) -> Iterator[Write]:
        """Give the whole file, in order and in large pieces."""
        for start in range(0, self.size, CHUNK):
            piece = bytearray(min(CHUNK, self.size - start))
            self.seek(start)
            self.readinto(memoryview(piece))
            yield start, piece

    def _original(self, start: int, length: int) -> bytes:
        stored = min(length, self.base_size - start)
        data = read_at(self.base, start, stored) if stored > 0 else b""
        if len(data) < stored:  # zeros in its place would be saved as the recording
            raise OSError(errno.EIO, "the file became shorter while it was being read")
        return data.ljust(length, b"\0")


def _pieces(start: int, length: int) -> list[tuple[int, slice, slice]]:
    """Cut a range at page boundaries, giving each piece's page and its place in page and range."""
    pieces = []
    for number in range(start // _PAGE, -(-(start + length) // _PAGE)):
        origin = number * _PAGE
        low, high = max(start, origin), min(start + length, origin + _PAGE)
        pieces.append(
            (number, slice(low - origin, high - origin), slice(low - start, high - start))
        )
    return pieces
