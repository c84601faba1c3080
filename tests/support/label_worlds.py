"""Recordings of no particular task, whose units carry a label or only something like it.

Each has the columns ``label`` (two classes), ``level`` (continuous), ``other`` (two classes) and
``context`` (two classes, independent from trial to trial).
"""

import numpy as np
from scipy.signal import lfilter

from .counted import Counted, real_counts, wander
from .twostep_days import days

N_TRIALS, N_UNITS = 300, 16


def runs(rng, n_trials):
    """A label that switches on 5% of trials, and has each class on at least a fifth."""
    while True:
        labels = np.cumsum(rng.random(n_trials) < 0.05) % 2
        if 0.2 < labels.mean() < 0.8:
            return labels


def equal_blocks(rng, n_trials):
    """From 10 to 20 blocks."""
    return np.arange(n_trials) // rng.integers(n_trials // 20, n_trials // 10 + 1) % 2


def few_blocks(rng, n_trials):
    """From 4 to 8 equal blocks."""
    return np.arange(n_trials) * rng.integers(4, 9) // n_trials % 2


def leaning(rng, n_trials):
    """Short runs, from a preference that wanders, as a bandit's choices have."""
    return (wander(rng, n_trials, 1)[:, 0] + rng.normal(size=n_trials) > 0).astype(int)


def independent(rng, n_trials):
    return rng.integers(2, size=n_trials)


def label_day(seed, labels=independent, *, drift=0.0, shared=0.0, **codes):
    """Poisson units. Each of ``codes`` is the spread over units of that term's weight in log rate.

    ``specific`` is a code for the label that is unrelated between contexts, and ``both`` one code
    for label and level. ``shared`` is noise that all units share in two dimensions. Unless the
    labels are independent, ``level`` is a random walk.
    """
    rng = np.random.default_rng(seed)
    label, context = labels(rng, N_TRIALS), independent(rng, N_TRIALS)
    level = rng.normal(size=N_TRIALS) if labels is independent else wander(rng, N_TRIALS, 1)[:, 0]
    trials = {
        "label": label,
        "level": level,
        "other": np.where(rng.random(N_TRIALS) < 0.8, label, 1 - label),
        "context": context,
    }
    terms = {name: (values - values.mean())[:, None] for name, values in trials.items()}
    terms["both"] = terms["label"] + terms["level"] / 2
    terms["specific"] = terms["label"] * np.eye(2)[context]
    gain = drift * wander(rng, N_TRIALS, N_UNITS)
    gain += rng.normal(size=(N_TRIALS, 2)) @ rng.normal(0, shared, (2, N_UNITS))
    for name, size in codes.items():
        gain += terms[name] @ rng.normal(0, size, (terms[name].shape[1], N_UNITS))
    return Counted(trials, rng.poisson(rng.uniform(2, 10, N_UNITS) * np.exp(gain)))


def swapped_day(seed):
    """Real spikes, with another day's choices, rewards and running reward rate."""
    rng = np.random.default_rng(seed)
    own, other = rng.choice(len(days()), 2, replace=False)
    counts, table = (
        each[rng.integers(len(each) - N_TRIALS) :][:N_TRIALS]
        for each in (real_counts(own), days()[other].trials)
    )
    rewarded = table["rewarded"].to_numpy()
    trials = {
        "label": (table["picture"] == "A").to_numpy(dtype=int),
        "level": lfilter([0.05], [1, -0.95], rewarded - rewarded.mean()),
        "other": rewarded,
        "context": independent(rng, N_TRIALS),
    }
    return Counted(trials, counts)
