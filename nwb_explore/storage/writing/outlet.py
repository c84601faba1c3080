"""Write a new HDF5 file so that a full disk raises one plain error."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import h5py

from .disk import CheckedWriter, uninterrupted
from .draft import Draft

_BULK = 1 << 20  # bytes; a longer write is an array's data, which HDF5 does not read back


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """Use in place of ``h5py.File(path, "w")``.

    HDF5 does much of its writing while objects are released, where h5py can only print a failure
    and go on. Here it never sees one, and the first is raised once the file is closed.
    """
    with FileIO(path, "w+") as file:
        outlet = _Outlet(file)
        with uninterrupted(), h5py.File(outlet, "w") as opened:
            yield opened
        if outlet.error:
            raise outlet.error
        outlet.writer.finish(outlet.size)


class _Outlet(Draft):
    """Passes writes on to the file until one fails, and from then on only drafts them."""

    def __init__(self, base: FileIO) -> None:
        super().__init__(base)
        self.writer = CheckedWriter(base)
        self.error: OSError | None = None

    def write(self, buffer: bytes) -> int:  # type: ignore[override]
        view, start = memoryview(buffer).cast("B"), self.tell()
        if self.error is None:
            try:
                self.writer.write(start, view)
                self.base_size = max(self.base_size, start + len(view))
            except OSError as error:
                self.error = error.with_traceback(None)  # whose frames hold HDF5's buffer
        if self.error and len(view) < _BULK:
            return super().write(buffer)
        self.size = max(self.size, self.seek(start + len(view)))
        return len(view)
