"""Units that code the choice and remember the past, and that know nothing of any state."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from support.state_sessions import NO_EFFECT, session_of
from support.twostep_days import days

from nwb_explore.simulate.bandit import simulate
from nwb_explore.simulate.lab import Lab
from nwb_explore.simulate.spikes import poisson_spikes

WINDOW = (-0.4, 0.4)  # around the choice, in which the extra spikes fall


def trace(values, decay):
    """The mean of the earlier rows, each weighing ``decay`` times the one after it."""
    return lfilter([0, 1 - decay], [1, -decay], values, axis=0)


def remembered_rates(
    choices, rewards, n_units, rng, *, decay=None, code=3.0, memory=6.0, values=False
):
    """Trials x units, in spikes/s: a code for the choice, and a trace of choosing the same arm.

    Without ``decay``, one between 0.5 and 0.9 is drawn. With ``values``, each unit has its own
    decay, and also remembers what its arm has paid and what any arm has.
    """
    preferred = choices[:, None] == np.arange(n_units) % (choices.max() + 1)
    decays = rng.uniform(0.5, 0.9, n_units if values else 1) if decay is None else [decay]
    rates = code * rng.uniform(0.5, 1.5, n_units) * preferred
    for unit, decay in enumerate(np.broadcast_to(decays, n_units)):
        past = preferred[:, unit] * 1.0
        if values:
            past = past * (0.25 + rewards) + rng.uniform(0, 0.5) * rewards
        rates[:, unit] += memory * rng.uniform(0.5, 1.5) * trace(past, decay)
    return rates


def with_extra_spikes(spikes, times, rates, rng):
    """Add Poisson spikes at each trial's rates, in the window around its time."""
    edges = (times[:, None] + WINDOW).ravel()
    segments = np.stack([rates, 0 * rates], axis=1).reshape(len(edges), -1)[:-1]
    extra = poisson_spikes(edges, segments, rng)
    return [np.sort(np.r_[own, more]) for own, more in zip(spikes, extra, strict=True)]


def simulated_history_session(seed, *, n_trials=600, n_units=20, n_arms=3, **memory):
    """The bandit simulator's agent, and its untuned, drifting units with such spikes added."""
    size = {"n_trials": n_trials, "n_units": n_units, "n_arms": n_arms}
    lab = simulate(seed=seed, tuning=0, drift=0.3, **size, **NO_EFFECT)
    rng, trials = np.random.default_rng([seed, 1]), lab.tables["trials.csv"]
    rewards = trials["rewarded"].to_numpy()
    rates = remembered_rates(lab.truth["choice"].to_numpy(), rewards, n_units, rng, **memory)
    lab.spikes[:] = with_extra_spikes(lab.spikes, trials["saccade"].to_numpy(), rates, rng)
    return session_of(lab)


def multiplied_history_session(seed, *, n_trials=600, n_units=20):
    """The same, but the code and the memory multiply a steady rate, as in a Poisson GLM."""
    lab, rng = simulate(seed=seed, n_trials=n_trials, n_units=0), np.random.default_rng([seed, 1])
    trials, choices = lab.tables["trials.csv"], lab.truth["choice"].to_numpy()
    logs = remembered_rates(choices, None, n_units, rng, code=0.25, memory=0.5)
    rates = rng.uniform(6, 20, n_units) * np.exp(logs)
    lab.spikes[:] = with_extra_spikes([[]] * n_units, trials["saccade"].to_numpy(), rates, rng)
    return session_of(lab)


def real_history_session(seed, **memory):
    """One day's real spikes and trial times, with another day's choices and such spikes added."""
    rng = np.random.default_rng(seed)
    neural, behavioral = (days()[each] for each in rng.choice(len(days()), 2, replace=False))
    n_trials = min(len(neural.trials), len(behavioral.trials))
    times, played = (
        day.trials.iloc[rng.integers(len(day.trials) - n_trials + 1) :][:n_trials]
        for day in (neural, behavioral)
    )
    columns = {
        "start_time": times["trial_start"] / 1000,
        "stop_time": times["trial_end"] / 1000,
        "stimulus_time": times["options_on"] / 1000,
        "choice_time": times["choice_made"] / 1000,
        "choice": played["picture"] == "B",
        "reward": played["rewarded"],
    }
    trials = pd.DataFrame({role: column.to_numpy() * 1 for role, column in columns.items()})
    choices, rewards = trials["choice"].to_numpy(), trials["reward"].to_numpy()
    rates = remembered_rates(choices, rewards, len(neural.spikes), rng, **memory)
    spikes = with_extra_spikes(neural.spikes, trials["choice_time"].to_numpy(), rates, rng)
    recipe = {"trials": {"columns": {role: role for role in columns}, "arms": [0, 1]}}
    return session_of(Lab(recipe, {"trials.csv": trials}, trials, spikes))
