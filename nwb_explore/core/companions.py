"""The companion of one or several recordings, as a place for results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nwb_explore.errors import InputError, listing
from nwb_explore.storage.reading.header import Header, check_format, companion_sources
from nwb_explore.storage.reading.nodes import Node, reading
from nwb_explore.storage.reading.opening import open_local
from nwb_explore.storage.results import companion
from nwb_explore.storage.results.record import Record
from nwb_explore.storage.results.stored import Changes
from nwb_explore.storage.writing.transaction import (
    Commit,
    NameTakenError,
    amend,
    create,
    exists,
    update,
)

from .stored_results import Results

_VERSION_KEYS = ("identifier", "etag", "modified", "size", "data")


@dataclass(frozen=True)
class Companion:
    """The companion of one or several recordings, which is made by the first save."""

    folder: Path
    header: Header
    sources: list[dict[str, Any]]
    write: Callable[[Path], None]

    @property
    def path(self) -> Path:
        return companion.locate(
            self.folder, self.header, [source["key"] for source in self.sources]
        )

    def results(self) -> Results:
        return Results(self._open, self._save, lambda: str(self.path))

    @contextmanager
    def _open(self) -> Iterator[Node]:
        path = self.path
        if not exists(path):
            yield {}
            return
        with open_local(path) as file:
            with reading(str(path), "its source"):
                check_format(file, str(path))
                self._guard(file)
            yield file

    def _guard(self, root: Node) -> None:
        stored = {source["key"]: source for source in companion_sources(root)}
        for source in self.sources:
            then = stored.get(source["key"], {})
            if changed := [k for k in _VERSION_KEYS if then.get(k) != source.get(k)]:
                raise InputError(
                    f"{self.path} was made from another version of {source['key']}, or with "
                    f"another layout (changed: {listing(changed)}). Use the same --layout as "
                    "before, or another --out folder."
                )

    def _save(
        self, records: Sequence[Record], prerequisites: Sequence[Record], overwrite: bool
    ) -> Changes:
        from nwb_explore.storage.results.saving import save_in_file

        def save(path: Path, commit: Commit) -> Changes:
            return save_in_file(
                path,
                records,
                prerequisites,
                trials_path="intervals/trials",
                overwrite=overwrite,
                guard=self._guard,
                commit=commit,
            )

        path = self.path
        if exists(path):
            return save(path, update)
        with suppress(NameTakenError), create(path) as scratch:
            self.write(scratch)
            return save(scratch, amend)
        # Another writer took the name first, for this recording or for its namesake.
        return self._save(records, prerequisites, overwrite)
