"""Copying a companion's results into a copy of its source."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nwb_explore.errors import InputError, listing
from nwb_explore.storage.reading.sources import LocalFile

from .session import Session


def session_for(session: Session, about: Mapping[str, Any]) -> Session:
    """The same recording under the layout that a result's provenance names."""
    layout = None
    if about.get("layout"):
        from nwb_explore.tasks.layouts.layout import load_layout

        layout = load_layout(dict(about["layout"]))
    return Session(session._source, layout, recall_layout=False)


def changed_inputs(session: Session, about: Mapping[str, Any]) -> list[str]:
    """Read again all that a result read, and name what is no longer the same."""
    then = about.get("inputs", {})
    with session._accounting() as inputs:
        for key in then:
            kind, _, rest = key.partition("/")
            if key == "units/spike_times":
                session.spike_times(about["units_read"])
            elif key == "units/obs_intervals":
                session._spikes.read(rest, about["units_observed"])
            elif key == "units/invalid_times":
                session._spikes.invalid_times()
            elif key in inputs.data:
                continue
            elif kind in ("trials", "units"):
                getattr(session, kind)
            elif kind in session.table_names:
                session.table(kind)
            elif key in session.series_names:
                session.series(key)
    now = inputs.digests()
    return [key for key, digest in then.items() if now.get(key) != digest]


def attach(session: Session, companion: str | os.PathLike[str], *, overwrite: bool) -> list[str]:
    with Session(LocalFile(Path(companion))) as holder:
        if len(holder._stands_for) != 1:
            raise InputError(f"{companion} is not the companion of one recording.")
        results, (source,) = list(holder.results.values()), holder._stands_for
    if not results:
        return []
    for result in results:
        with session_for(session, result.provenance) as again:
            same = again._header.identifier == source.get("identifier")
            changed = changed_inputs(again, result.provenance) if same else ["its identifier"]
            if changed or again._identity()["data"] != source.get("data"):
                raise InputError(
                    f"{session.name} is not the data that {companion} was computed from: "
                    f"{listing(changed) or 'its trials or units'} differ. Nothing was attached. "
                    f"The "
                    f"source was {source.get('url') or source.get('key')}."
                )
    session.close()
    with session_for(session, results[0].provenance) as target:
        target.results.save(results, overwrite=overwrite)
    return [result.name for result in results]
