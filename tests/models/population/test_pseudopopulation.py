import numpy as np
import pytest

from nwb_explore.models.population.pseudopopulation import (
    PseudoPopulation,
    SortedRates,
    cell_means,
    generalization,
)

SHAPE = (2, 2, 1)


def recording(rng, signal, *, n_trials=160, n_units=4):
    """``signal(condition, sign)`` gives bins x units."""
    levels = np.c_[rng.integers(2, size=(n_trials, 2)), np.zeros(n_trials, int)]
    means = np.array([signal(condition, 2 * label - 1) for condition, label, _ in levels])
    return SortedRates(means + rng.normal(size=(n_trials, means.shape[1], n_units)), levels)


def accuracy(recordings, rng, *, classifier="ridge", across_time=False):
    population = PseudoPopulation(SHAPE, 25, classifier=classifier)
    return generalization(population.decode(recordings, rng, across_time=across_time).accuracy)


@pytest.mark.parametrize("classifier", ["ridge", "logistic", "svm", "gaussian"])
def test_a_shared_code_generalizes_and_one_on_other_units_does_not(classifier):
    rng = np.random.default_rng(2)
    shared = [recording(rng, lambda c, sign: sign * np.eye(4)[:1]) for _ in range(3)]
    specific = [recording(rng, lambda c, sign: sign * np.eye(4)[[c]]) for _ in range(3)]
    shared, specific = (accuracy(r, rng, classifier=classifier) for r in (shared, specific))
    assert min(shared["within"], shared["across"], specific["within"]) > 0.85
    assert specific["across"] == pytest.approx(0.5, abs=0.12)


def test_joining_recordings_reaches_the_accuracy_that_theory_gives():
    rng = np.random.default_rng(3)
    days = [
        recording(rng, lambda c, sign: [[0.5 * sign]], n_trials=4000, n_units=1) for _ in "abcd"
    ]
    draw = PseudoPopulation(SHAPE, 900).decode(days, rng, across_time=False)
    # Four units, each half a standard deviation from the boundary: Phi(1).
    assert generalization(draw.accuracy)["pooled"] == pytest.approx(0.8413, abs=0.02)


def test_across_time_rows_are_training_bins_and_columns_are_test_bins():
    rng = np.random.default_rng(4)
    # The second bin keeps the first one's code, and adds a stronger one on three more units.
    code = np.array([[4, 0, 0, 0], [4, 4, 4, 4], [-4, 0, 0, 0]])
    day = recording(rng, lambda c, sign: sign * code)
    day.rates[:, 0, 1:] *= 20
    matrix = accuracy([day], rng, across_time=True)["pooled"]
    assert np.diag(matrix).min() > 0.95
    assert matrix[0, 1] > 0.95
    assert matrix[1, 0] < 0.7
    assert matrix[0, 2] < 0.05


def test_cell_means_weigh_balancing_levels_equally():
    levels = np.array([[0, 0, 0]] * 3 + [[0, 0, 1], [0, 1, 0], [0, 1, 1]])
    day = SortedRates(np.array([1.0, 1, 1, 5, 2, 4])[:, None, None], levels)
    assert cell_means([day, day], (1, 2, 2)).tolist() == [[[[3, 3]], [[3, 3]]]]
