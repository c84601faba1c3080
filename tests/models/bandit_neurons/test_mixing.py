"""Pseudo-trials that mix two choices."""

import numpy as np
import pytest

from nwb_explore.models.bandit_neurons.mixing import Condition, mixture_null, pseudo_trials


def test_pseudo_trials_keep_or_halve_the_variance_of_real_trials(rng):
    first, second = rng.normal([[[0.0]], [[4.0]]], 1.0, (2, 4000, 1))
    for noise, variance in (("kept", 1.0), ("averaged", 0.5)):
        points = pseudo_trials(first, second, 4000, noise, rng)
        assert points.mean() == pytest.approx(2, abs=0.1)
        assert points.var() == pytest.approx(variance, rel=0.1)


def test_conditions_that_share_runs_share_their_errors(rng):
    cycles = np.repeat(np.arange(12), 40)
    arms, switches = cycles % 3, np.arange(480) % 4 == 0
    points = 4 * np.eye(3)[arms] + rng.normal(size=(12, 3))[cycles] + rng.normal(0, 0.3, (480, 3))
    there = Condition(switches, arms == 0, arms == 1, arms == 2)
    back = Condition(switches, arms == 1, arms == 0, arms == 2)
    draws = mixture_null(points, [there, back], cycles, "kept", 100, rng)
    assert np.corrcoef(draws.T)[0, 1] > 0.8
