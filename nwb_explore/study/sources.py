"""From the files, folders and addresses that a user names to the recordings in them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from nwb_explore.archive.files import local_files
from nwb_explore.archive.resolve import is_remote, resolve
from nwb_explore.errors import InputError, counted
from nwb_explore.messages import say
from nwb_explore.storage.reading.sources import LocalFile, Source

if TYPE_CHECKING:
    from nwb_explore.tasks.layouts.layout import Layout

_COMPANION = "_desc-explore"
_ONE_FILE = re.compile(r"/assets/[0-9a-f-]{36}|^[^*]*\.nwb(\?|$)")


@dataclass(frozen=True)
class Sources:
    """``many`` is about what was asked for: a folder that holds one file is still a batch."""

    found: list[Source]
    many: bool

    def without_companions(self) -> Sources:
        """Pass over companions beside recordings, whose trials they would count twice."""
        recordings = [source for source in self.found if _COMPANION not in source.label]
        if recordings and (n := len(self.found) - len(recordings)):
            say(f"Passing over {counted(n, 'companion')}: name them alone to analyse them.")
        return Sources(recordings or self.found, self.many)

    @property
    def any_remote(self) -> bool:
        return not all(isinstance(source, LocalFile) for source in self.found)


def find_sources(given: Sequence[str], out: Path | None = None) -> Sources:
    """Each recording once. Companions in ``out`` are not recordings, even inside a named folder."""
    if not given:
        raise InputError("Name at least one NWB file, folder or address.")
    found: list[Source] = []
    faults: list[str] = []
    many = len(given) > 1
    for name in given:
        try:
            if is_remote(name):
                assets = resolve(name)
                found += assets
                many |= len(assets) > 1 or (
                    "dandiset" in assets[0].identity() and not _ONE_FILE.search(name)
                )
            else:
                is_folder = Path(name).is_dir()
                found += [
                    LocalFile(p)
                    for p in local_files([name])
                    if not (is_folder and _is_output(p, out))
                ]
                many |= is_folder
        except InputError as error:
            faults += error.faults
    if faults or not found:
        raise InputError(
            *(
                faults
                or [f"{given[0]} holds only companions. Name their sources, or leave out --out."]
            )
        )
    return Sources(list({source.key: source for source in found}.values()), many)


def _is_output(path: Path, out: Path | None) -> bool:
    return (
        out is not None and _COMPANION in path.name and path.resolve().is_relative_to(out.resolve())
    )


def layout_of(given: str | None) -> Layout | None:
    """The value of ``--layout``. pydantic is slow to import, and most commands do without it."""
    if given is None:
        return None
    from nwb_explore.tasks.layouts.layout import load_layout

    return load_layout(given)
