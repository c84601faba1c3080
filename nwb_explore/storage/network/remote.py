"""Open an HDF5 file on a web server, fetching little more than the bytes that are read.

remfile does a like job, but cannot be made safe or frugal enough from outside. It never compares
etags, so a file that is replaced in mid-read is mixed. Where Range is ignored it downloads the
whole file nine times before failing. Its disk cache is keyed by the signed address and has no
bound, and its read-ahead overshoots by up to 70%.
"""

import io
import os
from typing import Any

import h5py

from nwb_explore.errors import InputError
from nwb_explore.storage.reading.diagnosis import DamagedError, diagnose
from nwb_explore.storage.reading.heaps import SIGNATURE, is_endless

from .cache import RangeCache
from .ranges import RangeFetcher

# HDF5 writes a group's headers, attributes and small datasets near each other, and reads them
# in no particular order, so a miss fetches some of what lies on both sides.
_BEHIND = 32 << 10
_AHEAD = 96 << 10
# HDF5 reads a chunked dataset chunk by chunk. With few chunks, their index tells exactly which
# bytes a slice will need. With many, the index is itself spread over the file, a request for
# every 60 chunks or so, and it is cheaper to fetch ahead a share of the unbroken run so far:
# requests then grow with the logarithm of its length, and at most that share is wasted.
_MOST_PLANNED_CHUNKS = 256
_AHEAD_SHARE = 0.25
_LARGEST_REQUEST = 56 << 20  # it must fit the cache's memory
# HDF5 reads the whole of any chunk that fits its cache. From a larger, uncompressed one, such as
# the 4 MB chunks that hdmf writes, it reads just the slice.
_CHUNK_CACHE = 1 << 20

Span = tuple[int, int]


class _RangeReader(io.RawIOBase):
    """The file object behind h5py."""

    def __init__(self, fetcher: RangeFetcher, cache: RangeCache) -> None:
        super().__init__()
        self._fetcher = fetcher
        self._cache = cache
        self._position = 0
        self.planned: list[Span] = []

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._fetcher.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start = self._position
        count = self._copy(start, target)
        if target[: len(SIGNATURE)] == SIGNATURE:
            self._check_heap(start, int.from_bytes(target[8:16], "little"))
        self._position += count
        return count

    def close(self) -> None:
        if not self.closed:
            self._fetcher.close()
            self._cache.close()
        super().close()

    def _check_heap(self, start: int, length: int) -> None:
        """Withhold a damaged text heap, on which HDF5 would hang."""
        if length <= self._fetcher.size - start:
            heap = bytearray(length)
            self._copy(start, memoryview(heap))
            if is_endless(bytes(heap)):
                raise DamagedError(f"the text stored from byte {start:,} is partly erased")

    def _copy(self, start: int, target: memoryview) -> int:
        position = start
        stop = min(start + len(target), self._fetcher.size)
        while position < stop:
            held = self._cache.read(position)
            if held is None:
                self._fetch(position, stop)
                continue
            count = min(len(held), stop - position)
            target[position - start : position - start + count] = held[:count]
            position += count
        return position - start

    def _fetch(self, start: int, stop: int) -> None:
        low, high = self._cache.gap(start, self._fetcher.size)
        first = max(low, start - _BEHIND)
        ahead = _AHEAD + int(_AHEAD_SHARE * self._cache.run_before(first))
        wanted = next((end for begin, end in self.planned if begin <= start < end), start + ahead)
        last = min(high, max(stop, wanted, start + _AHEAD), first + _LARGEST_REQUEST)
        self._cache.add(first, self._fetcher.fetch(first, last))


class _PlannedDataset(h5py.Dataset):
    """A flat, chunked dataset that tells the reader which bytes each slice is about to need."""

    def __init__(self, dataset: h5py.Dataset, reader: _RangeReader) -> None:
        super().__init__(dataset.id, readonly=True)
        self._range_reader = reader

    def __getitem__(self, selection: Any, new_dtype: Any = None) -> Any:
        if isinstance(selection, slice):
            self._range_reader.planned = self._spans(*selection.indices(len(self))[:2])
        try:
            return super().__getitem__(selection, new_dtype)
        finally:
            self._range_reader.planned = []

    def _spans(self, start: int, stop: int) -> list[Span]:
        """Find where the rows lie in the file, joining chunks that are close together."""
        chunks: list[Any] = []
        self.id.chunk_iter(chunks.append)
        is_filtered = self.id.get_create_plist().get_nfilters() > 0
        spans: list[Span] = []
        for chunk in sorted(chunks, key=lambda chunk: chunk.byte_offset):
            first_row, begin = chunk.chunk_offset[0], chunk.byte_offset
            if not start - self.chunks[0] < first_row < stop:
                continue
            needed = chunk.size if is_filtered else (stop - first_row) * self.dtype.itemsize
            end = begin + min(needed, chunk.size)
            if spans and begin - spans[-1][1] <= _BEHIND:
                begin = spans.pop()[0]
            spans.append((begin, end))
        return spans


class _RemoteFile(h5py.File):
    """An HDF5 file that takes its sockets and cache with it when it closes."""

    def __init__(self, reader: _RangeReader) -> None:
        super().__init__(reader, "r", rdcc_nbytes=_CHUNK_CACHE)
        self._reader = reader

    def __getitem__(self, name: Any) -> Any:
        item = super().__getitem__(name)
        is_flat = isinstance(item, h5py.Dataset) and item.ndim == 1
        if is_flat and item.chunks and len(item) <= _MOST_PLANNED_CHUNKS * item.chunks[0]:
            return _PlannedDataset(item, self._reader)
        return item

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._reader.close()


def open_remote(fetcher: RangeFetcher, *, content: str | None, label: str) -> h5py.File:
    """Open a remote HDF5 file for reading.

    Parameters
    ----------
    fetcher
        Fetches the file's bytes; closed with the file.
    content
        Names the exact content, for the disk cache. None if nothing does.
    label
        Names the file in messages.
    """
    reader = _RangeReader(fetcher, RangeCache(content))
    try:
        return _RemoteFile(reader)
    except BaseException as error:
        reader.close()
        if isinstance(error, OSError):
            raise InputError(f"{label} cannot be read. {diagnose(error)}") from None
        raise
