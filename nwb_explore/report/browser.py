"""The data of the trial browser: each trial's raster, events, labels and decoded traces."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from nwb_explore.core.result import Result, brief
from nwb_explore.core.session import Session
from nwb_explore.models._types import Floats
from nwb_explore.tasks import TASKS

from .panels import png_uri

_COLUMNS = (500, 350, 250, 180)  # the finest at which every trial's raster fits is used
_MAX_UNITS = 150
_MAX_TRIALS = 3000
_MAX_FIELDS = 16
_MAX_TRACES = 3
_MAX_POINTS = 60
_LONGEST_SECONDS = 30.0
_LABELS = ("state", "p_explore", "trial_class", "change_of_mind", "estimated_template")


def browser_data(
    session: Session, results: Sequence[Result], raster_bytes: int
) -> dict[str, Any] | None:
    """What the page's script needs. Whatever is thinned to keep the page small, ``notes`` says."""
    trials = session.trials
    if trials.empty:
        return None
    notes: list[str] = []
    rows = _evenly(len(trials), _MAX_TRIALS, "trials", notes)
    starts = trials["start_time"].to_numpy(dtype=float)
    spans = _spans(starts, trials["stop_time"].to_numpy(dtype=float))
    units = _evenly(session.n_units if session.n_spikes else 0, _MAX_UNITS, "units", notes)
    rasters: dict[int, str] = {}
    if len(units) and session.has_clock:
        rasters = _rasters(session.spike_times(units), starts, spans, rows, raster_bytes, notes)
    elif session.reader.companion_of and session.n_units:
        notes.append("A companion holds no spikes. For rasters, report on its source with --out.")
    fields = _fields(session, trials, results)
    events = _events(session, trials) if session.has_clock else {}
    traces = list(_traces(trials, results))[:_MAX_TRACES]
    return {
        "notes": notes,
        "n_units": len(units),
        "fields": list(fields),
        "traces": [{key: trace[key] for key in ("name", "range", "level")} for trace in traces],
        "trials": [
            {
                "row": row,
                "span": spans[row],
                "raster": rasters.get(row),
                "values": [brief(column[row]) for column in fields.values()],
                "events": [
                    (name, round(time - starts[row], 3)) for name, time in events.get(row, ())
                ],
                "traces": [trace["points"].get(row) for trace in traces],
            }
            for row in rows
        ],
    }


def _evenly(n: int, most: int, what: str, notes: list[str]) -> list[int]:
    if n > most:
        notes.append(f"{most:,} of the {n:,} {what} are shown, evenly spaced.")
    return np.linspace(0, n - 1, min(n, most)).round().astype(int).tolist()


def _spans(starts: Floats, stops: Floats) -> list[float]:
    """Each trial's length; without a stop time, the time until the next trial."""
    spans = np.where(stops > starts, stops - starts, np.diff(starts, append=np.nan))
    known = spans > 0
    usual = np.median(spans[known]) if known.any() else 1.0
    return (
        np.minimum(np.where(known, spans, usual), max(_LONGEST_SECONDS, 3 * usual))
        .round(4)
        .tolist()
    )


def _rasters(
    trains: list[Floats],
    starts: Floats,
    spans: list[float],
    rows: list[int],
    budget: int,
    notes: list[str],
) -> dict[int, str]:
    from nwb_explore.models.spikes.binning import bin_spikes

    ends = np.array([np.searchsorted(train, [starts - 1e-6, starts + spans]) for train in trains])

    def image(row: int, columns: int) -> str:
        near = [train[a:b] for train, (a, b) in zip(trains, ends[:, :, row], strict=True)]
        (counts,) = bin_spikes(near, [starts[row]], (0, spans[row]), spans[row] / columns)
        file = BytesIO()
        Image.fromarray(np.ascontiguousarray(counts.T == 0)).save(file, "png")
        return png_uri(file.getvalue())

    timed = [row for row in rows if np.isfinite(starts[row]) and spans[row] > 0]
    if not timed:
        return {}
    for columns in _COLUMNS:
        typical = np.mean([len(image(row, columns)) for row in timed[:: max(1, len(timed) // 20)]])
        if typical * len(timed) <= budget:
            break
    shown = _evenly(len(timed), max(1, int(budget / typical)), "trials' rasters", notes)
    return {timed[i]: image(timed[i], columns) for i in shown}


def _fields(
    session: Session, trials: pd.DataFrame, results: Sequence[Result]
) -> dict[str, list[Any]]:
    fields: dict[str, list[Any]] = {}
    for result in results:
        for table in result.tables.values():
            if "trial" in table and table["trial"].tolist() == list(range(len(trials))):
                labels = {c: table[c].tolist() for c in _LABELS if c in table}
                fields |= {
                    f"{result.name}.{c}": v for c, v in labels.items() if v not in fields.values()
                }
    for name, column in trials.items():
        if name == "choice" and session.arms:
            fields[name] = [session.arms[choice] if choice >= 0 else "missed" for choice in column]
        elif not str(name).endswith("_time") and not isinstance(column.iloc[0], np.ndarray):
            fields[str(name)] = [
                value[:60] if isinstance(value, str) else value for value in column.tolist()
            ]
    return dict(list(fields.items())[:_MAX_FIELDS])


def _events(session: Session, trials: pd.DataFrame) -> dict[int, list[tuple[str, float]]]:
    roles = [role.name for role in TASKS[session.task].roles if role.kind == "time"]
    times = [
        (name.removesuffix("_time").replace("_", " "), row, time)
        for name in roles[2:]
        if name in trials
        for row, time in trials[name].items()
    ]
    for name in session.table_names:
        if "timestamp" in (table := session.table(name)) and "barrier_change_time" not in trials:
            names = table.get("movement", [name.replace("_", " ")] * len(table))
            times += zip(names, table["trial"], table["timestamp"], strict=True)
    events: dict[int, list[tuple[str, float]]] = {}
    for name, row, time in times:
        events.setdefault(row, []).append((name[:24], time))
    return events


def _traces(trials: pd.DataFrame, results: Sequence[Result]) -> Iterator[dict[str, Any]]:
    """Decoders' outputs over time, in seconds from each trial's start; the finest first."""
    outputs = [
        (result, result.tables[name])
        for result in results
        for name, kind in result.types.items()
        if kind == "DecoderOutputs" and not result.stale
    ]
    for result, table in sorted(outputs, key=lambda each: -len(each[1])):
        times, found = _trace_times(trials, result, table), _trace_values(result, table)
        if times is None or found is None:
            continue
        name, values, level = found
        times = times - trials["start_time"].to_numpy()[table["trial"]]
        points = (
            pd.DataFrame({"time": times, "value": values}).dropna().round(3).sort_values("time")
        )
        if points.empty:
            continue
        yield {
            "name": f"{result.name}: {name}",
            "range": (0, 1) if level else (points["value"].min(), points["value"].max()),
            "level": level,
            "points": {
                row: own.to_numpy()[_evenly(len(own), _MAX_POINTS, "points", [])].tolist()
                for row, own in points.groupby(table["trial"])
            },
        }


def _trace_times(trials: pd.DataFrame, result: Result, table: pd.DataFrame) -> pd.Series | None:
    align = result.summary.get("align") or result.parameters.get("align")
    if "time" in table and align in trials:
        return table["time"] + trials[align].to_numpy()[table["trial"]]
    return table.get("timestamp")


def _trace_values(result: Result, table: pd.DataFrame) -> tuple[str, Any, float] | None:
    """A name, one number for each row, and the level that means no information."""
    column = "posterior" if "posterior" in table else "decision_value"
    if column not in table or table.empty:
        return None
    name = column.replace("_", " ")
    if table[column].dtype.kind == "f":
        return name, table[column], 0.5 if column == "posterior" else 0.0
    classes = list(result.arrays.get("classes", range(len(table[column].iloc[0]))))
    own = [
        cell[classes.index(label)] if label in classes else np.nan
        for cell, label in zip(table[column], table.get("label", [None] * len(table)), strict=True)
    ]
    level = 1 / len(classes) if column == "posterior" else 0.0
    return f"{name} of the true {result.parameters.get('label', 'class')}", own, level
