import numpy as np
import pytest

from nwb_explore.models.decoders.decoding import decode_bins
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.leaning import fitting_null, fitting_orders


def p_value(seed, null):
    """Log rates take a random walk, and an unrelated label switches on 5% of trials."""
    rng = np.random.default_rng(seed)
    labels = np.zeros(200, dtype=np.int64)
    while np.bincount(labels, minlength=2).min() < 5:
        labels = np.cumsum(rng.random(200) < 0.05) % 2
    counts = rng.poisson(5 * np.exp(np.cumsum(rng.normal(0, 0.05, (200, 1, 10)), axis=0)))
    orders = fitting_orders(labels, 39, rng, fitting_null(labels, null))
    decoding = decode_bins(counts.astype(float), labels, contiguous_folds(200, 5), labels[orders])
    return decoding.accuracy()["p_value"][0]


def test_drift_and_runs_fool_a_shuffle_but_not_the_default_null():
    def false_positives(null):
        return sum(p_value(seed, null) < 0.05 for seed in range(60))

    assert false_positives("runs") <= 5 < false_positives("shuffle")


def test_a_group_in_which_one_class_is_rare_gets_a_null_as_wide_as_its_own_noise():
    rng = np.random.default_rng(0)
    labels = np.arange(400) % 2
    group = rng.random(400) < np.where(labels, 0.1, 0.9)
    null_labels = rng.permuted(np.tile(labels, (199, 1)), axis=1)
    counts = rng.normal(size=(400, 1, 3))
    scores = decode_bins(counts, labels, contiguous_folds(400, 2), null_labels).accuracy(group)
    of_guessing = np.sqrt((0.25 / np.bincount(labels[group])).sum()) / 2
    width = scores["null_high"][0] - scores["null_low"][0]
    assert width == pytest.approx(2 * 1.96 * of_guessing, rel=0.2)
