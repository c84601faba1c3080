"""A region of the simulated person's brain that follows one thing and looks like another."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gamma

from nwb_explore import analyses
from nwb_explore.simulate import gaussian_bandit

from .bandit_sessions import lab_session

_AGENT = gaussian_bandit.make_agent("softmax")
TRUE_MODEL = {"perseveration": True, "fix": [f"{k}={v}" for k, v in _AGENT.fixed.items()]}
_LAGS = np.arange(0, 32, 0.05)


class Quantities(NamedTuple):
    """Each trial's true quantities, less their means."""

    explore: pd.Series
    probability: pd.Series
    value: pd.Series
    uncertainty: pd.Series
    switch: pd.Series
    reaction_time: pd.Series
    advantage: pd.Series
    error: pd.Series
    reward: pd.Series


def scanned(seed, follows, *, peak=5.0, memory=0.6, model=TRUE_MODEL, n_trials=300):
    """A session with one region and a Kalman result; the true model stands in for a pooled one.

    ``follows`` turns `Quantities` into the sizes of the responses to decisions and to outcomes,
    which have their ``peak`` after so many seconds. ``memory`` is the slow noise's, per volume.
    """
    lab, rng = (
        gaussian_bandit.simulate(seed=seed, n_trials=n_trials),
        np.random.default_rng([seed, 1]),
    )
    trials, times = lab.tables["trials.csv"], lab.tables["bold.csv"]["time"].to_numpy()
    # Choices that pass over the best arm come later.
    trials["key_press"] += 0.15 * (lab.truth["state"] == "explore")
    shape = gamma.pdf(_LAGS, peak + 1) - gamma.pdf(_LAGS, peak + 11) / 6
    wander, slow, white = rng.standard_normal((3, len(times)))
    signal = 0.03 * wander.cumsum() + 0.3 * lfilter([1], [1, -memory], slow) + 0.25 * white
    onsets = (trials["slots_on"] + trials["key_press"]) / 2, trials["points_shown"]
    for at, base, sizes in zip(onsets, (0.3, 0.2), follows(_quantities(lab)), strict=True):
        lags = times[:, None] - at.fillna(np.inf).to_numpy()
        response = np.interp(lags, _LAGS, shape / shape.max(), left=0, right=0)
        signal += response @ np.nan_to_num(base + sizes + np.zeros(len(at)))
    session = lab_session(lab, bold=(times, signal))
    analyses.hmm.stored(session, n_starts=1)
    analyses.kalman.stored(session, **model)
    return session


def _quantities(lab):
    trials, truth = lab.tables["trials.csv"], lab.truth
    choices, rewards = truth["choice"], trials["points"]
    known = _AGENT.variables(choices, rewards)
    frame = pd.DataFrame(
        {
            "explore": truth["state"] == "explore",
            "probability": truth["choice_probability"],
            "value": rewards - truth["prediction_error"],
            "uncertainty": known["uncertainties"][truth["trial"], choices],
            "switch": choices != choices.where(choices >= 0).ffill().shift(),
            "reaction_time": trials["key_press"] - trials["slots_on"],
            "advantage": truth["advantage"],
            "error": truth["prediction_error"],
            "reward": rewards,
        }
    ).astype(float)
    return Quantities(**dict((frame - frame.mean()).items()))


def scaled(size, quantity):
    return size * quantity / quantity.std()
