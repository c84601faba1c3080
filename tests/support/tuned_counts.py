"""Spike counts of units that are tuned to the choice."""

import numpy as np


def tuned(rng, n_arms, n_trials=150, n_units=6):
    shares = np.arange(1, n_arms + 1)
    choices = rng.choice(n_arms, n_trials, p=shares / shares.sum())
    return rng.poisson(rng.uniform(4, 8, (n_arms, n_units))[choices]).astype(float), choices
