"""Filtered reward history and the Wiener kernel, against direct calculation."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import softmax

from nwb_explore.models.bandit_neurons.reward_filters import (
    filtered_values,
    fit_filters,
    learning_effects,
    wiener_kernel,
)
from nwb_explore.models.stats.folds import contiguous_folds

HALF_LIVES = np.geomspace(0.5, 25, 22)


def test_values_are_a_convolution_of_past_outcomes():
    rng = np.random.default_rng(0)
    choices, rewards = rng.integers(3, size=50), rng.integers(2, size=50) * 1.0
    values = filtered_values(choices, rewards, np.zeros(50, bool), 3, half_life=2.0)
    weights = 0.5 ** (np.arange(400) / 2.0)
    for arm in range(3):
        expected = np.convolve(rewards * (choices == arm), np.r_[0, weights / weights.sum()])
        np.testing.assert_allclose(values[:, arm], expected[:50], atol=1e-12)


@pytest.mark.parametrize(
    ("unchosen", "expected"),
    [
        ("zero", [0, 0.5, 0.25, 0.25, 0]),
        ("prior", [0.5, 0.75, 0.625, 0.625, 0.5]),
        ("carry", [0.5, 0.75, 0.875, 0.875, 0.5]),
        ("delta", [0.5, 0.75, 0.75, 0.75, 0.5]),
    ],
)
def test_an_unchosen_arm_follows_its_rule_through_a_miss_and_a_restart(unchosen, expected):
    choices, rewards = np.array([0, 1, -1, 1, 1]), np.array([1, 0, np.nan, 0, 0])
    values = filtered_values(choices, rewards, np.arange(5) == 4, 2, 1.0, unchosen)
    assert values[:, 0].tolist() == expected


def test_cross_validation_finds_the_half_life_and_the_rule_picks_no_longer_one():
    rng = np.random.default_rng(0)
    choices, rewards, value = np.zeros(2000, int), rng.integers(2, size=2000) * 1.0, np.zeros(3)
    for trial in range(2000):
        choices[trial] = rng.choice(3, p=softmax(6 * value))
        value += (1 - 0.5 ** (1 / 3)) * (np.eye(3)[choices[trial]] * rewards[trial] - value)
    sets = [filtered_values(choices, rewards, np.zeros(2000, bool), 3, h) for h in HALF_LIVES]
    fits = fit_filters(sets, choices, contiguous_folds(2000, 10))
    best = fits.deviance.argmin()
    assert HALF_LIVES[best] == pytest.approx(3, rel=0.25)
    limit = fits.deviance[best] + fits.standard_error[best]
    assert fits.deviance[fits.simplest] <= limit < fits.deviance[: fits.simplest].min()
    peer = sm.MNLogit(choices, sm.add_constant(sets[best])).fit(disp=False)
    assert fits.log_likelihood[best] == pytest.approx(peer.llf, abs=1e-3)


def test_wiener_kernel_undoes_the_autocorrelation_of_rewards():
    rng = np.random.default_rng(0)
    rewards = (rng.random(20_000) < np.repeat(rng.uniform(0.1, 0.9, 400), 50)) * 1.0
    events = (
        rng.random(20_000) < 0.5 - 0.3 * np.roll(rewards, 1) - 0.1 * np.roll(rewards, 2)
    ) * 1.0
    (kernel,) = wiener_kernel(events, rewards[None], np.zeros(20_000, bool), 5)
    np.testing.assert_allclose(kernel, [-0.3, -0.1, 0, 0, 0], atol=0.02)


def test_learning_effects_equal_a_count():
    rng = np.random.default_rng(0)
    choices, won, explore = rng.integers(2, size=(3, 400))
    restarts, kept = np.arange(400) % 50 == 0, rng.random(400) < 0.9
    won = np.where(rng.random(400) < 0.1, np.nan, won)
    found = learning_effects(choices, won, explore == 1, restarts, kept, 3)
    for lag in (1, 3):
        after = {(state, win): [] for state in (0, 1) for win in (0, 1)}
        for t in range(400):
            counts = t % 50 >= lag and kept[[t, t - 1, t - lag]].all() and won[t - lag] >= 0
            if counts and choices[t - lag] == choices[t - 1]:
                after[explore[t - lag], won[t - lag]].append(choices[t] != choices[t - 1])
        exploit_loss, exploit_win, explore_loss, explore_win = map(np.mean, after.values())
        expected = (explore_win - explore_loss) - (exploit_win - exploit_loss)
        assert found[lag - 1] == pytest.approx(expected)
