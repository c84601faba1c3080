"""Samples that are matched between the states."""

from nwb_explore.models.bandit_neurons.matched_decoding import matched_samples
from nwb_explore.models.stats.folds import contiguous_folds


def test_matched_samples_share_arms_and_folds_and_repeat_no_trial(rng):
    choices, explore = rng.integers(3, size=200), rng.random(200) < 0.2
    folds = contiguous_folds(200, 5)
    for explored, exploited in matched_samples(choices, explore, folds, 3, rng):
        assert explore[explored].all() and not explore[exploited].any()
        assert (choices[explored] == choices[exploited]).all()
        assert (folds[explored] == folds[exploited]).all()
        assert len(set(exploited)) == len(exploited) == explore.sum()
