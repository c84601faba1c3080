"""A session's spikes: read on demand, checked, and counted where they were observed."""

from collections.abc import Callable, Sequence

import numpy as np

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.models._types import Floats
from nwb_explore.storage.digests import digest
from nwb_explore.storage.reading.diagnosis import MalformedError
from nwb_explore.storage.reading.nodes import Node, reading
from nwb_explore.storage.reading.units import read_invalid_times, read_ragged

from .inputs import Ledger

# Silence for as long as this many spikes would take is not chance (p = e^-50).
_SPIKES_IN_A_SILENCE = 50


class SpikeTrains:
    """Reads each unit once. ``note`` hears of quirks, and ``ledger`` of every unit handed out."""

    def __init__(
        self,
        root: Callable[[], Node],
        origin: str,
        note: Callable[[str], None],
        ledger: Ledger,
    ) -> None:
        self._root, self._origin, self._note, self._ledger = root, origin, note, ledger
        self._held: dict[str, dict[int, tuple[Floats, str]]] = {
            "spike_times": {},
            "obs_intervals": {},
        }

    def read(self, column: str, rows: Sequence[int]) -> list[Floats]:
        """The units' ``spike_times``, sorted, or their ``obs_intervals``."""
        held = self._held[column]
        if missing := [row for row in rows if row not in held]:
            with reading(self._origin, f"units/{column}"):
                fresh = dict(read_ragged(self._root(), column, missing))
                if column == "spike_times":
                    self._sort(fresh)
                elif any(values.shape[1:] != (2,) for values in fresh.values()):
                    raise MalformedError("it does not hold pairs of times")
            for row, values in fresh.items():
                values.flags.writeable = False
                held[row] = values, digest(values)
        self._ledger.add_units(column, {str(row): held[row][1] for row in rows})
        return [held[row][0] for row in rows]

    def invalid_times(self) -> Floats:
        with reading(self._origin, "invalid_times"):
            invalid = read_invalid_times(self._root())
        if len(invalid):
            self._ledger.add_units("invalid_times", {"all": digest(invalid)})
        return invalid

    def _sort(self, trains: dict[int, Floats]) -> None:
        if any(train.ndim != 1 for train in trains.values()):
            raise MalformedError("it is not a flat list of times")
        if broken := [row for row, train in trains.items() if not np.isfinite(train).all()]:
            raise InputError(
                f"{self._origin}: the units in rows {listing(broken)} have spike times that are "
                "NaN or infinite. Leave those units out with --units."
            )
        unsorted = [train for train in trains.values() if (train[1:] < train[:-1]).any()]
        for train in unsorted:
            train.sort()
        if unsorted:
            self._note(
                f"The spike times of {counted(len(unsorted), 'unit')} were out of order, and "
                f"were sorted on reading."
            )

    def count(
        self,
        rows: Sequence[int],
        events: Floats,
        window: tuple[float, float],
        bin_size: float | None,
    ) -> Floats:
        """Counts, trials x bins x units, with NaN for time that was not observed."""
        from nwb_explore.models.spikes.binning import bin_edges, bin_spikes
        from nwb_explore.models.spikes.intervals import bins_touching, bins_within

        trains, edges = self.read("spike_times", rows), bin_edges(window, bin_size)
        timed = np.isfinite(events)
        events = np.where(timed, events, 0.0)
        counts = bin_spikes(trains, events, window, bin_size).astype(np.float64, order="C")
        counts[~timed] = np.nan
        if len(invalid := self.invalid_times()):
            counts[bins_touching(invalid, events, edges)] = np.nan
        if "units/obs_intervals" not in self._root():
            counts[~bins_within(_recorded_span(trains), events, edges)] = np.nan
            return counts
        alike: dict[bytes, tuple[Floats, list[int]]] = {}
        for column, intervals in enumerate(self.read("obs_intervals", rows)):
            alike.setdefault(intervals.tobytes(), (intervals, []))[1].append(column)
        for intervals, columns in alike.values():
            trials, bins = np.nonzero(~bins_within(intervals, events, edges))
            counts[trials[:, None], bins[:, None], columns] = np.nan
        return counts


def _recorded_span(trains: Sequence[Floats]) -> Floats:
    """For a file without obs_intervals: from well before the first spike to well after the last.

    Behaviour often goes on after the recording has stopped, and those trials are not silent ones.
    """
    firing = [train for train in trains if len(train)]
    n_spikes = sum(map(len, firing))
    if n_spikes < 10 * _SPIKES_IN_A_SILENCE:
        return np.array([[-np.inf, np.inf]])
    first, last = min(train[0] for train in firing), max(train[-1] for train in firing)
    # Some files hold spikes only around events, so a silence as long as any inside is believed.
    busiest = max(firing, key=len)
    gap = float(np.diff(busiest).max(initial=0.0))
    margin = max(_SPIKES_IN_A_SILENCE * (last - first) / n_spikes, min(gap, 10.0))
    return np.array([[first - margin, last + margin]])
