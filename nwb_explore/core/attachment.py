"""Copying a companion's results into a copy of its source."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nwb_explore.errors import InputError, listing
from nwb_explore.storage.reading.sources import LocalFile, Source

from . import provenance
from .reader import Reader, stored_layout
from .result import Result
from .result_store import ResultStore


def attach(companion: Path, copy: Source, *, overwrite: bool) -> list[str]:
    """Save all of a companion's results in ``copy``, if that holds the data that they read."""
    with Reader(LocalFile(companion)) as holder:
        if len(holder.companion_of) != 1:
            raise InputError(f"{companion} is not the companion of one recording.")
        results, (original,) = list(ResultStore(holder).results.values()), holder.companion_of
    if not results:
        return []
    for result in results:
        if changed := _differences(copy, original, result):
            raise InputError(
                f"{copy.label} is not the data that {companion} was computed from: "
                f"{listing(changed)} differ. Nothing was attached. The source was "
                f"{original.get('url') or original.get('key')}."
            )
    with Reader(copy, stored_layout(results[0].provenance)) as target:
        ResultStore(target).results.save(results, overwrite=overwrite)
    return [result.name for result in results]


def _differences(copy: Source, original: Mapping[str, Any], result: Result) -> list[str]:
    with Reader(copy, stored_layout(result.provenance)) as reader:
        if reader.header.identifier != original.get("identifier"):
            return ["its identifier"]
        if changed := provenance.changed_inputs(reader, result.provenance):
            return changed
        is_same = provenance.identity(reader)["data"] == original.get("data")
        return [] if is_same else ["its trials or units"]
