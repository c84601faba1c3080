import itertools

import numpy as np
import pandas as pd
import pytest

from nwb_explore.analyses.maze._trace_accuracy import refitted_test, scores


def test_the_guessing_test_equals_an_enumeration_of_all_guesses():
    labels = np.array([0, 0, 1, 1, 1, 1, 1])
    guesses = np.array(list(itertools.product((0, 1), repeat=7)))
    chances = np.where(guesses, 5 / 7, 2 / 7).prod(axis=1)
    found = scores(pd.DataFrame({"label": labels, "correct": np.arange(7) > 1}))
    assert found["guessing_p_value"] == pytest.approx(
        chances[(guesses == labels).sum(axis=1) >= 5].sum()
    )


def test_drift_with_choices_in_runs_is_not_taken_for_decoding():
    rng = np.random.default_rng(0)
    tests = []
    for seed in range(30):
        labels = np.cumsum(rng.random(120) < 0.15) % 2
        drift = rng.normal(size=(120, 4)).cumsum(axis=0)
        tests.append(refitted_test(drift, labels, 39, "runs", seed, "squared_hinge", 1.0))
    assert np.mean([test.p_value <= 0.05 for test in tests]) <= 4 / 30
    assert np.mean([test.above_null for test in tests]) == pytest.approx(0, abs=0.03)
    assert (
        refitted_test(drift + 30 * labels[:, None], labels, 39, "runs", 0, "hinge", 1.0).p_value
        == 1 / 40
    )
