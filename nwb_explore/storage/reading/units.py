"""Reading units: their properties, their spikes, and when they were observed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .nodes import Node, check_size, is_ragged, read_array, read_ends, read_table, texts

Times = NDArray[np.float64]

SOURCE_UNITS = "processing/ecephys/source_units"
_ELECTRODES = "general/extracellular_ephys/electrodes"


def _table(root: Node) -> Node | None:
    if "units" in root:
        return root["units"]
    return root.get(SOURCE_UNITS) if "general/source" in root else None


def count_units(root: Node) -> int:
    return 0 if (units := _table(root)) is None else len(units["id"])


def count_spikes(root: Node) -> int:
    return len(root["units/spike_times"]) if "units/spike_times" in root else 0


def read_units(root: Node) -> pd.DataFrame:
    """Each unit's ``id`` and scalar properties, numbered by row."""
    if (units := _table(root)) is None:
        return pd.DataFrame({"id": np.empty(0, np.int64)})
    scalars = [
        name
        for name in texts(units, "colnames")
        if not is_ragged(units, name) and units[name].ndim == 1 and "table" not in units[name].attrs
    ]
    frame, _ = read_table(units, only=scalars)
    frame.insert(0, "id", read_array(units["id"]))
    if "area" not in frame and "electrodes" in units and f"{_ELECTRODES}/location" in root:
        areas = _areas(units, read_array(root[f"{_ELECTRODES}/location"]))
        if set(areas) - {"", "unknown"}:
            frame["area"] = areas
    return frame


def _areas(units: Node, locations: NDArray[np.object_]) -> list[str]:
    """The location of each unit's electrodes; empty where they disagree or point nowhere."""
    rows = read_array(units["electrodes"])
    ends = (
        read_array(units["electrodes_index"])
        if "electrodes_index" in units
        else 1 + np.arange(len(rows))
    )
    places = [
        {locations[r] if 0 <= r < len(locations) else "" for r in own}
        for own in np.split(rows, ends)[:-1]
    ]
    return [str(place.pop()) if len(place) == 1 else "" for place in places]


def read_ragged(root: Node, column: str, rows: Sequence[int]) -> Iterator[tuple[int, Times]]:
    """Some units' values of a ragged column, with one read for each run of neighbouring units."""
    data = root[f"units/{column}"]
    ends = read_ends(root[f"units/{column}_index"], len(data), count_units(root))
    starts = np.r_[0, ends[:-1]]
    wanted = np.unique(np.asarray(rows, dtype=np.int64))
    check_size(data, 8 * int((ends - starts)[wanted].sum()))
    # A compressed chunk is inflated for each read that touches it, so read through smaller gaps.
    bridged = data.chunks[0] if getattr(data, "compression", None) else 0
    breaks = np.flatnonzero(starts[wanted[1:]] - ends[wanted[:-1]] > bridged) + 1
    for run in np.split(wanted, breaks) if len(wanted) else ():
        first = starts[run[0]]
        block = np.asarray(data[first : ends[run[-1]]], dtype=np.float64)
        for row in run.tolist():
            yield row, block[starts[row] - first : ends[row] - first]


def read_invalid_times(root: Node) -> Times:
    """Intervals, rows x 2, that the file marks as unusable. An open end has no limit."""
    table = root.get("intervals/invalid_times")
    if table is None:
        return np.empty((0, 2))
    starts, stops = (read_array(table[name]).astype(float) for name in ("start_time", "stop_time"))
    return np.c_[
        np.where(np.isnan(starts), -np.inf, starts), np.where(np.isnan(stops), np.inf, stops)
    ]
