"""The byte ranges of a remote file that are already here, in memory or on disk.

Processes share the disk cache without locks, which network file systems often lack: a piece is
one file, renamed into place once whole, and its name holds its range and checksum. A piece that
is missing or damaged is fetched again, and a cache that cannot be written is done without.
"""

import hashlib
import os
import re
import tempfile
import zlib
from bisect import bisect_right, insort
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from platformdirs import user_cache_path

from .http import number_setting

FOLDER_VARIABLE = "NWB_EXPLORE_CACHE_DIR"
SIZE_VARIABLE = "NWB_EXPLORE_CACHE_MB"
_DEFAULT_MEGABYTES = 2000.0
_MEMORY_BYTES = 64 << 20
_PIECE_BYTES = 4 << 20
_PIECE_NAME = re.compile(r"(\d+)-(\d+)-([0-9a-f]{8})\.piece")
_start = attrgetter("start")


@dataclass(frozen=True)
class _Piece:
    start: int
    stop: int
    checksum: int

    @property
    def name(self) -> str:
        return f"{self.start}-{self.stop}-{self.checksum:08x}.piece"


class RangeCache:
    """Pieces of one file, none overlapping another.

    Parameters
    ----------
    content
        Names the file's exact content, as an etag does. With None, nothing goes to disk.
    """

    def __init__(self, content: str | None) -> None:
        self._limit = int(number_setting(SIZE_VARIABLE, _DEFAULT_MEGABYTES) * 1e6)
        self._folder = _private_folder(content) if content and self._limit else None
        self._pieces = _pieces_in(self._folder) if self._folder else []
        self._memory: OrderedDict[_Piece, memoryview] = OrderedDict()
        self._in_memory = 0
        self._written = 0

    def read(self, position: int) -> memoryview | None:
        """Give the bytes from a position to the end of its piece, or None if they are not here."""
        index = bisect_right(self._pieces, position, key=_start) - 1
        if index < 0 or position >= self._pieces[index].stop:
            return None
        piece = self._pieces[index]
        data = self._memory.get(piece) or self._load(piece)
        if data is None:
            del self._pieces[index]
            return None
        self._remember(piece, data)
        return data[position - piece.start :]

    def gap(self, position: int, size: int) -> tuple[int, int]:
        """Give the bounds of the missing range around a position, in a file of this size."""
        index = bisect_right(self._pieces, position, key=_start)
        low = self._pieces[index - 1].stop if index else 0
        return low, self._pieces[index].start if index < len(self._pieces) else size

    def run_before(self, position: int) -> int:
        """Count the bytes held, without a break, up to a position."""
        start = position
        for piece in reversed(self._pieces[: bisect_right(self._pieces, position, key=_start)]):
            if piece.stop != start:
                break
            start = piece.start
        return position - start

    def add(self, start: int, fetched: bytes | bytearray) -> None:
        """Keep bytes that fill all or part of a gap."""
        for offset in range(0, len(fetched), _PIECE_BYTES):
            data = memoryview(fetched)[offset : offset + _PIECE_BYTES]
            piece = _Piece(start + offset, start + offset + len(data), zlib.crc32(data))
            insort(self._pieces, piece, key=_start)
            self._remember(piece, data)
            self._store(piece, data)

    def close(self) -> None:
        """Free the memory, and bring the disk cache back within its bound."""
        self._memory.clear()
        if self._written:
            self._trim()

    def _remember(self, piece: _Piece, data: memoryview) -> None:
        if piece not in self._memory:
            self._memory[piece] = data
            self._in_memory += len(data)
        self._memory.move_to_end(piece)
        while self._in_memory > _MEMORY_BYTES:
            self._in_memory -= len(self._memory.popitem(last=False)[1])

    def _load(self, piece: _Piece) -> memoryview | None:
        if self._folder is not None:
            path = self._folder / piece.name
            with suppress(OSError):
                data = path.read_bytes()
                if len(data) == piece.stop - piece.start and zlib.crc32(data) == piece.checksum:
                    os.utime(path)  # the time of last use decides what is evicted
                    return memoryview(data)
                path.unlink()
        return None

    def _store(self, piece: _Piece, data: memoryview) -> None:
        if self._folder is None or len(data) > self._limit:
            return
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            descriptor, partial = tempfile.mkstemp(suffix=".piece", dir=self._folder)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(data)
                Path(partial).replace(self._folder / piece.name)
            finally:
                Path(partial).unlink(missing_ok=True)
            self._written += len(data)
        if self._written > self._limit / 20:
            self._trim()

    def _trim(self) -> None:
        """Delete the pieces, of any file, that were used longest ago."""
        self._written = 0
        if self._folder is None:
            return
        found = []
        with suppress(OSError):
            for path in self._folder.parent.glob("*/*.piece"):
                with suppress(OSError):
                    status = path.stat()
                    found.append((status.st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in found) - self._limit
        for _, size, path in sorted(found):
            if excess <= 0:
                break
            excess -= size
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()  # succeeds only once it is empty


def _private_folder(content: str) -> Path | None:
    """Find the folder for a file's pieces, under a root that only its owner can enter."""
    root = Path(os.environ.get(FOLDER_VARIABLE) or user_cache_path("nwb-explore")) / "ranges"
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        root.chmod(0o700)  # fails on someone else's folder, whose pieces are not to be trusted
    except OSError:
        return None
    return root / hashlib.sha256(content.encode()).hexdigest()[:32]


def _pieces_in(folder: Path) -> list[_Piece]:
    """List the stored pieces in order, leaving out any that overlap an earlier one."""
    try:
        matches = [_PIECE_NAME.fullmatch(path.name) for path in folder.iterdir()]
    except OSError:
        return []
    stored = [_Piece(int(m[1]), int(m[2]), int(m[3], 16)) for m in matches if m]
    pieces: list[_Piece] = []
    for piece in sorted(stored, key=lambda piece: (piece.start, -piece.stop)):
        if not pieces or piece.start >= pieces[-1].stop:
            pieces.append(piece)
    return pieces
