"""Runs, switches, wins and the history of choices."""

import numpy as np
import pytest

from nwb_explore.models.bandit_behavior.switching import (
    choice_history,
    choice_runs,
    pair_inequality,
    paired_runs,
    switches,
    win_threshold,
)


def test_runs_pass_over_misses_and_stop_at_restarts():
    choices = np.array([-1, 0, 0, -1, 0, 1, 1, 1, 2, -1])
    restarts = np.isin(np.arange(10), [0, 7])
    first, lengths, cut = choice_runs(choices, restarts)
    assert (first.tolist(), lengths.tolist()) == ([1, 5, 7, 8], [3, 2, 1, 1])
    assert cut.tolist() == [False, True, False, True]
    trials, before, switched = switches(choices, restarts)
    assert (trials.tolist(), before.tolist()) == ([2, 4, 5, 6, 8], [1, 2, 4, 5, 7])
    assert switched.tolist() == [False, False, True, False, True]


def test_choice_history_looks_only_backwards():
    history = choice_history(np.array([0, 0, -1, 1, 0]), np.arange(5) == 0, 0.9)
    np.testing.assert_array_equal(history["switch"], [0, 0, np.nan, 1, 1])
    np.testing.assert_array_equal(history["run_length"], [0, 1, np.nan, 0, 0])
    np.testing.assert_allclose(history["propensity"], [0, 0.1, np.nan, 0, 0.19 * 0.9])


@pytest.mark.parametrize(
    ("rewards", "wins"),
    [
        ([0, 1, 1], 2),
        ([-1, 1, np.nan], 1),
        ([-5, -2], 1),
        ([1, 1], 2),
        ([0, 0], 0),
        ([9, 20, 91], 1),
    ],
)
def test_wins_are_found_on_any_scale(rewards, wins):
    rewards = np.array(rewards, dtype=float)
    assert (rewards > win_threshold(rewards)).sum() == wins


def test_runs_are_paired_within_an_arm_and_only_when_near():
    arms, lengths = np.array([0, 1, 0, 1, 0, 1, 0, 2]), np.array([1, 2, 3, 4, 5, 30, 7, 8])
    assert paired_runs(arms, lengths).tolist() == [[1, 3], [2, 4]]
    assert paired_runs(arms[:0], lengths[:0]).shape == (0, 2)


def test_random_splits_are_those_of_geometric_runs_at_any_rate():
    rng = np.random.default_rng(0)
    pairs = rng.geometric(rng.uniform(0.05, 0.9, (20_000, 1)), (20_000, 2))
    observed, *null = pair_inequality(pairs, 20, rng)
    assert observed == pytest.approx(np.mean(null), abs=3 * np.std(null))
