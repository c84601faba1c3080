"""Find the damage that makes HDF5 hang.

HDF5 keeps text in "global heaps". Where a stretch of one is zeroed, as a broken download leaves it,
the library meets an entry of length zero and loops on it forever, deaf to Ctrl-C.
"""

import re
import struct
from contextlib import suppress
from io import FileIO
from pathlib import Path

import h5py

from nwb_explore.errors import InputError
from nwb_explore.storage.writing.disk import read_at, size_of
from nwb_explore.storage.writing.draft import Draft

SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")  # an entry's index and size; a heap's size is in the same place
_SCANNED = 4_000_000  # bytes at each end of a file, where writers put most of its text


def check_heaps(path: Path, *, everywhere: bool = False) -> None:
    """Refuse a file with such a heap near either end or, at the cost of a walk, ``everywhere``."""
    with FileIO(path) as file:
        # A scan also finds the remains of deleted heaps, so only the walk can condemn a file.
        if everywhere or _scan(file):
            guard = _Guard(file)
            _read_all_text(guard)
            if guard.found is not None:
                raise InputError(
                    f"{path} is damaged: the text stored from byte {guard.found:,} is partly "
                    "erased. Copy or download the file again."
                )


def _scan(file: FileIO) -> bool:
    starts = [0] if size_of(file) <= _SCANNED else [0, max(size_of(file) - _SCANNED, _SCANNED)]
    return any(
        _is_endless_at(file, start + match.start())
        for start in starts
        for match in re.finditer(SIGNATURE, read_at(file, start, _SCANNED))
    )


def _is_endless_at(file: FileIO, start: int) -> bool:
    _, length = _HEADER.unpack(read_at(file, start, _HEADER.size).ljust(_HEADER.size))
    return length <= min(size_of(file) - start, 2**31) and is_endless(read_at(file, start, length))


def is_endless(heap: bytes) -> bool:
    """Step through a heap's entries as the library does; ``heap`` starts at its signature."""
    at = _HEADER.size
    while at + _HEADER.size <= len(heap):
        index, size = _HEADER.unpack_from(heap, at)
        step = (_HEADER.size + (size + 7) // 8 * 8) % 2**64 if index else size
        if not step:
            return True
        at += step
    return False


class _Guard(Draft):
    """A file object that withholds an endless heap from HDF5, and remembers where it was."""

    found: int | None = None

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        start = self.tell()
        is_heap = read_at(self.base, start, len(SIGNATURE)) == SIGNATURE
        if is_heap and _is_endless_at(self.base, start):
            self.found = start
            memoryview(buffer).cast("B")[:] = bytes(len(buffer))
            return len(buffer)
        return super().readinto(buffer)


def _read_all_text(guard: _Guard) -> None:
    def read(group: h5py.Group, name: str) -> int | None:
        with suppress(Exception):  # other damage raises an error in whoever meets it
            node = group[name]
            for key in node.attrs:
                with suppress(Exception):
                    node.attrs[key]
            if isinstance(node, h5py.Dataset) and node.dtype.hasobject and node.size < 10**7:
                node[()]
        return guard.found  # anything but None ends the walk

    with suppress(Exception), h5py.File(guard, "r") as file:
        read(file, "/")
        file.visit(lambda name: read(file, name))
