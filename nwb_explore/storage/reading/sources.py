"""Where a recording is: on this disk, in memory, or (see `archive`) on a server."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from .nodes import Node
from .opening import open_local


class Source(Protocol):
    """Something that can be opened, and named exactly."""

    @property
    def label(self) -> str:
        """A short name for messages."""

    @property
    def key(self) -> str:
        """The same for every version of this recording, and for no other."""

    def identity(self) -> dict[str, Any]:
        """What provenance records of it."""

    def open(self) -> Node:
        """The root group, read only."""


@dataclass(frozen=True)
class LocalFile:
    path: Path

    @property
    def label(self) -> str:
        return str(self.path)

    @property
    def key(self) -> str:
        # A link keeps its own name: DataLad points it at another target for each version.
        return str(self.path.absolute().parent.resolve() / self.path.name)

    def identity(self) -> dict[str, Any]:
        return {"file": self.path.name}  # a shared file need not reveal its owner's folders

    def open(self) -> Node:
        return open_local(self.path)


@dataclass(frozen=True)
class InMemory:
    nwbfile: Any

    @property
    def label(self) -> str:
        return f'NWBFile "{self.nwbfile.identifier}"'

    @property
    def key(self) -> str:
        return str(self.nwbfile.object_id)

    def identity(self) -> dict[str, Any]:
        return {}

    def open(self) -> Node:
        from .memory import view

        return view(self.nwbfile)
