"""A recording that holds its spike counts ready, for when many recordings are needed.

Building an NWB file, even in memory, takes longer than most analyses of it.
"""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

from nwb_explore.core.session import Session
from nwb_explore.models.spikes.binning import bin_spikes

from .twostep_days import days

WINDOW = (-0.25, 0.25)


class Counted(Session):
    """``counts`` is events x units, in `WINDOW`: around the movements if given, else the trials."""

    name, has_clock = "counted", True
    task = arms = trials = units = n_trials = n_units = table_names = None

    def __init__(self, trials, counts, *, movements=None, units=None, arms=()):
        self.task = "sequence" if movements is not None else "bandit" if arms else "generic"
        trials = pd.DataFrame(trials)
        self.arms, self.n_trials, self.n_units = arms, len(trials), counts.shape[1]
        starts = np.arange(len(trials), dtype=float)
        self.trials = pd.DataFrame({"start_time": starts, "stop_time": starts + 1, **trials})
        self.units = pd.DataFrame(units, index=range(self.n_units))
        self.table_names = [] if movements is None else ["movements"]
        self.reader = SimpleNamespace(is_filtered=False, is_unconverted=lambda column: False)
        self._movements, self._counts = movements, counts.astype(float)
        self._times = starts if movements is None else movements["timestamp"].to_numpy()

    def table(self, name):
        return self._movements

    def require_spikes(self):
        pass

    def bin(self, event_times, window, bin_size=None, *, units=None):
        assert tuple(window) == WINDOW
        assert bin_size in (None, WINDOW[1] - WINDOW[0])
        return self._counts[np.searchsorted(self._times, event_times)][:, None, units]


def run(analysis, session, **parameters):
    """An analysis's result, without the digests and provenance that need a file."""
    given = [session] if analysis.across else session
    return analysis.function(given, **analysis.parameters.complete(parameters))


@cache
def real_counts(day, delay=0.0):
    """Trials x units of a real day, in `WINDOW` around this many seconds after each choice."""
    trials, spikes = days()[day]
    return bin_spikes(spikes, trials["choice_made"] / 1000 + delay, WINDOW, None)[:, 0]


def wander(rng, n_rows, n_columns):
    """Random walks, each with a mean of 0 and a standard deviation of 1."""
    walks = rng.normal(size=(n_rows, n_columns)).cumsum(axis=0)
    return (walks - walks.mean(axis=0)) / walks.std(axis=0)
