import numpy as np
import pandas as pd
import pytest
from support.labs import in_memory

from nwb_explore.simulate.lab import Lab, metadata
from nwb_explore.simulate.spikes import poisson_spikes


def lab(seed, columns, rates, arms=None):
    """A recording from its trial columns and its rates, trials x units."""
    starts = np.arange(len(rates), dtype=float)
    trials = pd.DataFrame({"t": starts, "end": starts + 1, **columns})
    section = {"file": "trials.csv", "columns": {"start_time": "t", "stop_time": "end"}}
    if arms:
        section["columns"]["choice"] = "side"
        section["arms"] = arms
    recipe = {"task": "bandit" if arms else "generic", **metadata("day", seed), "trials": section}
    spikes = poisson_spikes(np.r_[starts, len(starts)], rates, np.random.default_rng(seed))
    return Lab(recipe, {"trials.csv": trials}, trials, spikes)


@pytest.fixture
def day():
    """Make a session from a seed, its trial columns and its rates."""
    return lambda seed, columns, rates: in_memory(lab(seed, columns, rates))


@pytest.fixture
def sided_lab():
    """Make a lab with two units, each of which prefers one side."""

    def make(seed, *, arms=None, n_trials=120):
        side = np.random.default_rng(seed).choice(["L", "R"], n_trials)
        return lab(seed, {"side": side}, 20 + 15.0 * (side[:, None] == ["L", "R"]), arms)

    return make


@pytest.fixture
def sided(sided_lab):
    """Make a session of such a lab."""
    return lambda seed, **options: in_memory(sided_lab(seed, **options))
