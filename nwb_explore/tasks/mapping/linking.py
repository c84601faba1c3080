"""Which trial each row of a second table belongs to: by a key, by row number or by time."""

from collections.abc import Sequence

import numpy as np

from nwb_explore.errors import InputError, listing
from nwb_explore.tasks import cells
from nwb_explore.tasks.cells import Cells
from nwb_explore.tasks.layouts.layout import EventsLayout

from .lab_table import LabTable
from .timing import Positions, Times

_ROUNDING = 1e-6


def trial_column(events: LabTable) -> str | None:
    """The column of a second table that names each row's trial, if it has one."""
    listed = events.layout.columns.get("trial")
    if listed is None:
        return events.find("trial") or events.find(
            getattr(events.layout, "trial_key", "") or "trial"
        )
    if len(listed) > 1:
        raise InputError(f"{events.origin}: {events.key}.columns.trial takes one column.")
    return events.name(listed[0], "columns.trial") if listed else None


def link_trials(
    events: LabTable,
    trials: LabTable,
    split_by: Sequence[str],
    intervals: tuple[Times, Times],
    times: Times | None,
) -> tuple[Positions, str]:
    """Each event's position in the lab's trials table, and how it was found.

    ``times`` are the events' own, if they have any on the trials' clock.
    """
    layout = events.layout
    assert isinstance(layout, EventsLayout)
    name = trial_column(events)
    shared = [(own, other) for other in split_by if (own := events.find(other))]
    groups = _keys(events, [own for own, _ in shared]), _keys(trials, [c for _, c in shared])
    key = trials.name(layout.trial_key, "trial_key") if layout.trial_key else None
    if name is not None and key is None and layout.first_trial is None:
        key = trials.find(name) or trials.find("trial")
    if name is not None and key is not None:
        found = _by_key(events, trials, [*shared, (name, key)])
        return found, f'by matching "{name}" to "{key}" of the trials'
    if name is not None:
        found, first = _by_row(events, name, groups, layout.first_trial, intervals, times)
        return found, f'by reading "{name}" as the row of the trials table, counted from {first}'
    if times is None or key is not None:
        raise InputError(
            f"{events.origin}: nothing says which trial a row belongs to. Under "
            f'{events.key}.columns add "trial:" and one of {listing(events.columns, 40)}.'
        )
    return _by_time(events, groups, intervals, times), "by their times"


def _keys(source: LabTable, names: Sequence[str]) -> Cells:
    """Each row's values in some columns as one tuple, with numbers in one spelling."""
    columns = []
    for name in names:
        words, which = cells.distinct(source.columns[name])
        plain = ((w.lstrip("0") or "0") if w.isdecimal() else w for w in words)
        columns.append(cells.boxed(plain)[which])
    return cells.boxed(tuple(column[i] for column in columns) for i in range(len(source)))


def _members(keys: Cells) -> dict[object, list[int]]:
    members: dict[object, list[int]] = {}
    for position, key in enumerate(keys):
        members.setdefault(key, []).append(position)
    return members


def _by_key(events: LabTable, trials: LabTable, pairs: Sequence[tuple[str, str]]) -> Positions:
    name, key = pairs[-1]
    members = _members(_keys(trials, [other for _, other in pairs]))
    matches = [members.get(value, []) for value in _keys(events, [own for own, _ in pairs])]
    count = np.array([len(match) for match in matches], dtype=int)
    events.refuse(
        name,
        (count == 0) | cells.blank(events.columns[name]),
        f'which is not in column "{key}" of {trials.origin}. Name the column that it matches under '
        f"{events.key}.trial_key, or leave those rows out with {events.key}.where.",
    )
    events.refuse(
        name,
        count > 1,
        f'which several rows of {trials.origin} hold in "{key}". Name a column that tells all '
        f"trials apart under {events.key}.trial_key.",
    )
    return np.array([match[0] if match else -1 for match in matches], dtype=np.intp)


def _by_row(
    events: LabTable,
    name: str,
    groups: tuple[Cells, Cells],
    first: int | None,
    intervals: tuple[Times, Times],
    times: Times | None,
) -> tuple[Positions, int]:
    values, members = cells.numbers(events.columns[name])[0], _members(groups[1])
    rows = [members.get(group, []) for group in groups[0]]
    readings = {
        base: np.array(
            [
                own[int(value)] if 0 <= value < len(own) and value % 1 == 0 else -1
                for value, own in zip(values - base, rows, strict=True)
            ],
            dtype=np.intp,
        )
        for base in ((0, 1) if first is None else (first,))
    }
    lost = {base: ((found < 0) & events.included).sum() for base, found in readings.items()}
    possible = [base for base in readings if lost[base] == min(lost.values())]
    events.refuse(
        name,
        readings[possible[0]] < 0,
        f"which is no row of the trials table, counted from {possible[0]}. If it matches a column "
        f"of the trials, name that under {events.key}.trial_key.",
    )
    if len(possible) > 1 and times is not None:
        starts, stops = intervals
        inside = {
            base: ((starts[found] <= times) & (times <= stops[found]) & events.included).sum()
            for base, found in readings.items()
        }
        possible = [base for base in possible if inside[base] > 2 * inside[1 - base]]
    if len(possible) != 1:
        raise InputError(
            f'{events.origin}, column "{name}": the trials may be counted from 0 or from 1. Say '
            f'which with "first_trial: 0" or "first_trial: 1" under {events.key}.'
        )
    return readings[possible[0]], possible[0]


def _by_time(
    events: LabTable, groups: tuple[Cells, Cells], intervals: tuple[Times, Times], times: Times
) -> Positions:
    starts, stops = intervals
    found, members = np.full(len(events), -1, dtype=np.intp), _members(groups[1])
    for group, own in _members(groups[0]).items():
        rows = np.array(members.get(group, []), dtype=np.intp)
        rows = rows[np.isfinite(starts[rows])]
        if not len(rows):
            continue
        rows = rows[np.argsort(starts[rows], kind="stable")]
        latest = np.searchsorted(starts[rows], times[own] + _ROUNDING, side="right") - 1
        earlier_stop = np.r_[-np.inf, np.maximum.accumulate(stops[rows])][latest]
        inside = (latest >= 0) & (times[own] <= stops[rows[latest]] + _ROUNDING)
        found[own] = np.where(inside & (times[own] >= earlier_stop - _ROUNDING), rows[latest], -1)
    if (lost := (found < 0) & events.included).any():
        raise InputError(
            f"{events.origin}: the time in {events.rows_of(lost)} falls in no trial, or in "
            f"several. Check {events.key}.time_unit, or name the column that gives the trial "
            f"under {events.key}.columns.trial."
        )
    return found
