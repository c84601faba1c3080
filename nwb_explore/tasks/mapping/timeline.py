"""When each trial starts and stops, and the order of each recording's trials."""

from collections.abc import Sequence

import numpy as np

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.tasks import cells
from nwb_explore.tasks.cells import Mask

from .lab_table import Faults, LabTable
from .table import Table
from .timing import Positions, Times

SLOWEST_PACE = 200  # seconds from one trial to the next, above which the unit is in doubt


class Timeline:
    """Every trial's start and stop on the lab's clock, and each recording's rows in order."""

    def __init__(
        self,
        table: Table,
        groups: Sequence[Positions],
        order_by: Sequence[str],
        *,
        timed: bool,
    ) -> None:
        self.table, source, times = table, table.source, table.times
        self.ordinal = "start_time" not in times.roles
        self.starts, self.stops = np.full((2, len(source)), np.nan)
        self.rows = [r if table.in_place else r[source.included[r]] for r in groups]
        self.notes: list[list[str]] = [[] for _ in groups]
        if self.ordinal and (times.others or timed):
            raise InputError(
                f"{source.origin}: {listing(times.others) or 'sync'} needs a clock, but the trials "
                "have no start. Give trials.columns.start_time; it may be another role's column."
            )
        if self.ordinal:
            self._count(order_by)
        else:
            self._time(groups)
        times.roles |= {"start_time": self.starts, "stop_time": self.stops}

    def _count(self, order_by: Sequence[str]) -> None:
        source, keys = self.table.source, []
        for given in reversed(order_by):
            name = source.name(given, "order_by")
            keys.append(cells.numbers(source.columns[name])[0])
            source.refuse(name, np.isnan(keys[-1]), "but trials.order_by needs a number there.")
        if keys:
            self.rows = [rows[np.lexsort([key[rows] for key in keys])] for rows in self.rows]
        for rows in self.rows:
            self.starts[rows] = np.arange(len(rows))
        self.stops = self.starts + 1
        self.table.notes.append(
            "The trials have no times, so they are given ordinal ones (0, 1, 2...) in the order "
            f"of {listing(order_by) or 'their rows'}. Analyses that need a clock will refuse them."
        )

    def _time(self, groups: Sequence[Positions]) -> None:
        table, faults = self.table, Faults()
        source, times, names = table.source, table.times, table.mapped.taken_from
        self.starts = times.roles["start_time"]
        times.anchor(self.starts)
        given = times.roles.get("stop_time", np.full(len(source), np.nan))
        latest = np.fmax.reduce([t for t in times.roles.values() if t.dtype != object])
        for rows, kept in zip(groups, self.rows, strict=True):
            self.stops[rows] = fill_stops(self.starts[rows], given[rows], latest[rows])
            if len(kept) < len(rows) and (np.diff(self.starts[rows]) < 0).any():
                # The rows that are left out may be other people's, on clocks of their own.
                own = rows[_in_stretches_with(self.starts[rows], source.included[rows])]
                self.stops[own] = fill_stops(self.starts[own], given[own], latest[own])
        self._remark_on_pace()
        with faults.gathered():
            source.refuse(
                names["start_time"][0],
                np.isnan(self.starts),
                "but every trial needs a start. Fill it in, or leave such rows out with "
                f'trials.exclude: {{{names["start_time"][0]}: ""}}.',
            )
        with faults.gathered():
            source.refuse(
                names.get("stop_time", [""])[0],
                given < self.starts,
                "which is before the trial's start. If the column is a duration, list it under "
                "trials.relative_to_start.",
            )
        if table.in_place:
            # Its reader cannot mend someone else's file, and most of its trials may be sound.
            table.notes += [fault.split(". ")[0] + "." for fault in faults]
            faults.clear()
        with faults.gathered():
            times.check_placement(self.starts, self.stops, lenient=table.in_place)
        for i, rows in enumerate(self.rows):
            if n := int((np.isnan(given[rows]) & np.isfinite(self.starts[rows])).sum()):
                self.notes[i].append(
                    "stop_time is missing"
                    + ("" if n == len(rows) else f" from {counted(n, 'trial')}")
                    + ", so the next trial's start stands for it. A last trial without one lasts "
                    "the median time between starts, or until its last event."
                )
            if not table.in_place:
                with faults.gathered():
                    self.rows[i], notes = in_time_order(source, rows, self.starts, given)
                    self.notes[i] += notes
        faults.raise_any()

    def _remark_on_pace(self) -> None:
        """Without spikes to compare them with, nothing else would give milliseconds away."""
        table = self.table
        steps = np.concatenate([np.diff(np.sort(self.starts[rows])) for rows in self.rows])
        steps = steps[steps > 0]
        if not table.source.layout.time_unit and len(steps) and np.median(steps) > SLOWEST_PACE:
            table.notes.append(
                f"{table.source.origin}: read as seconds, the trials start about "
                f"{np.median(steps):,.0f} s apart. If these are milliseconds, set "
                "trials.time_unit: ms."
            )


def _in_stretches_with(starts: Times, included: Mask) -> Mask:
    """The rows of every stretch of rising starts that holds an included row."""
    stretch = np.cumsum(np.diff(starts, prepend=np.nan) < 0)
    return np.isin(stretch, stretch[included])


def fill_stops(starts: Times, stops: Times, latest_events: Times) -> Times:
    """End each trial that has no stop at the next start.

    A trial that has no successor lasts the median time between starts, or until its last event.
    """
    marks = np.unique(starts[np.isfinite(starts)])
    following = np.append(marks, np.nan)[np.searchsorted(marks, starts, side="right")]
    usual = np.median(np.diff(marks)) if len(marks) > 1 else 1.0
    last = np.where(np.isnan(starts), np.nan, np.fmax(starts + usual, latest_events))
    return np.where(np.isnan(stops), np.where(np.isnan(following), last, following), stops)


def in_time_order(
    source: LabTable, rows: Positions, starts: Times, stops: Times
) -> tuple[Positions, list[str]]:
    """Sort one recording's rows by their start, unless its clock seems to start again."""
    start, stop = starts[rows], stops[rows]
    steps_back = np.flatnonzero(np.diff(start) < 0) + 1
    order = np.argsort(start, kind="stable")
    overlapping = (start[order][1:] < stop[order][:-1]) | (np.diff(start[order]) == 0)
    overlapping_as_given = (np.diff(start) >= 0) & (start[1:] < stop[:-1])
    # Sorting would shuffle together stretches that were each in order and free of overlap.
    stretches = 0 < len(steps_back) <= len(rows) / 4 and not overlapping_as_given.any()
    if stretches and overlapping.mean() > 0.25:
        raise InputError(
            f"{source.origin}: start_time falls back at {source.rows_of(rows[steps_back])}, and "
            "the trials that follow overlap earlier ones, as when a clock starts again. If the "
            "table holds several people, days or runs, name that column under trials.split_by."
        )
    notes = []
    if len(steps_back):
        notes.append(f"{source.origin}: the rows were out of order, and are sorted by start_time.")
    if overlapping.any():
        notes.append(
            f"{counted(int(overlapping.sum()), 'trial')} began before the one before had ended "
            f"(rows {listing(source.rows[rows[order][1:][overlapping]], 5)}). They are kept."
        )
    return rows[order], notes
