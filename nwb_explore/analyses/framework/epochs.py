"""Spike counts in a stretch of each trial, which may differ in length from trial to trial."""

from dataclasses import dataclass

import numpy as np

from nwb_explore.core.session import Session
from nwb_explore.errors import InputError
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.spikes.binning import edge_tolerance
from nwb_explore.models.spikes.crosstalk import redundant_units

from .selection import Selection

MAZE_ALIGN, MAZE_END, _MAZE_WINDOW = "maze_onset_time", "movement_onset_time", (-0.3, -0.2)
_BIN_SIZES = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_TYPICAL_BINS = 100
_MAX_BINS = 5000  # exact inference takes time that grows with the square of a trial's length


@dataclass(frozen=True)
class Epoch:
    """From ``window[0]`` after ``align`` until ``window[1]`` after ``end``."""

    align: str
    end: str
    window: tuple[float, float]

    def __str__(self) -> str:
        start, stop = self.window
        return f"from {start:g} s relative to {self.align} until {stop:g} s relative to {self.end}"


@dataclass
class Counts:
    """Bins x units for each remaining trial, where each begins, and whether it lost no bin."""

    trials: list[Floats]
    first_bins: Ints
    complete: Bools
    bin_size: float


def choose_epoch(
    session: Session, align: str | None, end: str | None, window: tuple[float, float] | None
) -> Epoch:
    """Fill in what was not given: a maze's delay as in Kaufman et al., or else the whole trial."""
    trials = session.trials
    timed = {name for name in trials if trials[name].notna().any()}
    is_maze = session.task == "maze" and MAZE_ALIGN in timed
    align = align or (MAZE_ALIGN if is_maze else "start_time")
    if window is not None:
        if not np.isfinite(window).all() or (end in (None, align) and window[0] >= window[1]):
            raise InputError(
                f"The window {window[0]} to {window[1]} is empty. Give its start, then its end, in "
                "seconds; or name with --end the column that the second counts from."
            )
        return Epoch(align, end or align, window)
    if is_maze and align == MAZE_ALIGN and end in (None, MAZE_END) and MAZE_END in timed:
        return Epoch(align, MAZE_END, _MAZE_WINDOW)
    if end is None and "stop_time" not in timed and len(trials) > 1:
        short_trial = np.nanquantile(np.diff(np.sort(trials["start_time"])), 0.1)
        return Epoch(align, "start_time", (0.0, round(float(short_trial), 2)))
    return Epoch(align, end or "stop_time", (0.0, 0.0))


def count_epoch(
    session: Session, chosen: Selection, epoch: Epoch, bin_size: float | None
) -> Counts:
    """Count the whole bins of each trial, leaving out all time that was not observed."""
    if bin_size is not None and not 0 < bin_size < np.inf:
        raise InputError(f"bin_size is {bin_size}, but must be a positive number of seconds.")
    session.require_spikes()
    events, ends = chosen.times(epoch.align), chosen.times(epoch.end)
    durations = ends - events + epoch.window[1] - epoch.window[0] + edge_tolerance(ends)
    if bin_size is None:
        needed = np.median(durations[chosen.trials]) / (_TYPICAL_BINS + 1)
        bin_size = next((size for size in _BIN_SIZES if size > needed), _BIN_SIZES[-1])
    n_bins = np.floor(durations / bin_size)
    chosen.drop_trials(n_bins < 1, f"no whole bin {epoch}")
    chosen.drop_trials(n_bins > _MAX_BINS, f"more than {_MAX_BINS} bins of {bin_size:g} s {epoch}")
    rows = chosen.trials
    trials = count_bins(
        session, events[rows], epoch.window[0], n_bins[rows].astype(int), bin_size, chosen.units
    )

    missing = np.concatenate([np.isnan(trial) for trial in trials])
    order = np.argsort(missing.sum(axis=0), kind="stable")
    observed = (~np.logical_or.accumulate(missing[:, order], axis=1)).sum(axis=0)
    kept_data = observed * np.arange(1, len(order) + 1)
    lost = order[len(order) - np.argmax(kept_data[::-1]) :]
    trials = _without_units(chosen, trials, dict.fromkeys(lost, f"too seldom observed {epoch}"))

    event_bin = -epoch.window[0] / bin_size
    runs = [_nearest_run(np.isfinite(trial.sum(axis=1)), event_bin) for trial in trials]
    chosen.drop_trials(rows[[not run for run in runs]], f"not observed {epoch}")
    kept = [(trial, run) for trial, run in zip(trials, runs, strict=True) if run]
    return Counts(
        [trial[run.start : run.stop] for trial, run in kept],
        np.array([run.start for _, run in kept]),
        np.array([len(run) == len(trial) for trial, run in kept]),
        bin_size,
    )


def count_bins(
    session: Session, events: Floats, start: float, n_bins: Ints, bin_size: float, units: Ints
) -> list[Floats]:
    """Each trial's bins x units. Like lengths go together, so one long trial costs little."""
    trials: dict[int, Floats] = {}
    octaves = np.log2(n_bins).astype(int)
    for octave in np.unique(octaves):
        group = np.flatnonzero(octaves == octave)
        window = start, start + (n_bins[group].max() + 0.5) * bin_size
        counts = session.bin(events[group], window, bin_size, units=units)
        trials |= {
            i: each[: n_bins[i]].copy() for i, each in zip(group.tolist(), counts, strict=True)
        }
    return [trials[i] for i in range(len(events))]


def screen_units(
    session: Session, chosen: Selection, counts: Counts, max_shared: float
) -> list[str]:
    """Leave out silent, duplicated and cross-talking units, and name each with its reason."""
    joined, units = np.concatenate(counts.trials), chosen.units
    why = dict.fromkeys(np.flatnonzero(np.ptp(joined, axis=0) == 0).tolist(), "silent")
    if max_shared < 1 and len(joined) > 2:
        repeats = redundant_units(joined, session.spike_times(units), max_shared)
        for i, (kept, share) in repeats.items():
            why[i] = (
                f"duplicate of unit {units[kept]}"
                if share == 1
                else f"cross-talk: shares {share:.0%} of its spikes with unit {units[kept]}"
            )
    counts.trials = _without_units(chosen, counts.trials, why)
    return [f"unit {units[i]} ({why[i]})" for i in sorted(why)]


def _without_units(chosen: Selection, trials: list[Floats], why: dict[int, str]) -> list[Floats]:
    units = chosen.units
    for i, reason in why.items():
        chosen.drop_units([units[i]], reason)
    return [np.delete(trial, list(why), axis=1) for trial in trials] if why else trials


def _nearest_run(observed: Bools, event_bin: float) -> range:
    """The unbroken run of observed bins nearest the event: others may belong to other trials."""
    edges = np.flatnonzero(np.diff(observed, prepend=False, append=False)).reshape(-1, 2)
    runs = (range(start, stop) for start, stop in edges)
    return min(runs, key=lambda r: max(r.start - event_bin, event_bin - r.stop), default=range(0))
