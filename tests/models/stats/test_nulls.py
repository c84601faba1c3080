from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nwb_explore.errors import InputError
from nwb_explore.models.stats.nulls import (
    NULL_WORDS,
    Null,
    null_orders,
    permutation_p,
    run_lengths,
    usable_null,
)
from nwb_explore.models.stats.optimize import Parameter, maximize, standard_errors


@given(st.lists(st.integers(0, 2), min_size=1, max_size=40))
def test_permuting_runs_keeps_each_labels_run_lengths(labels):
    labels = np.array(labels)
    values, lengths = run_lengths(labels)
    for order in null_orders(labels, 3, np.random.default_rng(0)):
        assert sorted(order) == list(range(len(labels)))
        new_values, new_lengths = run_lengths(labels[order])
        assert new_values.tolist() == values.tolist()
        assert sorted(zip(new_values, new_lengths, strict=True)) == sorted(
            zip(values, lengths, strict=True)
        )


def test_blocks_of_equal_length_are_shifted():
    assert usable_null(np.arange(395) // 20 % 2) == "shift"
    assert usable_null(np.repeat(np.arange(20) % 2, np.arange(5, 25))) == "runs"


def test_the_observation_and_its_ties_count_against_it():
    assert permutation_p(3, [1, 2, 3, 4, np.nan]) == pytest.approx(3 / 5)
    assert np.isnan(permutation_p(3, []))


def test_the_optimum_and_its_errors_equal_those_of_a_gaussian_sample():
    sample = np.random.default_rng(0).normal(3, 2, 200)

    def objective(values):
        mean, sd = values
        z = (sample - mean) / sd
        return -(z**2).sum() / 2 - len(z) * np.log(sd), np.array([z.sum(), (z**2 - 1).sum()]) / sd

    parameters = [Parameter("mean", -10, 10), Parameter("sd", 0.1, 50, log=True)]
    best = maximize(objective, parameters, random_state=0)
    assert best.converged
    assert best.values == pytest.approx({"mean": sample.mean(), "sd": sample.std()}, abs=1e-5)
    expected = {"mean": sample.std() / np.sqrt(200), "sd": sample.std() / np.sqrt(400)}
    assert standard_errors(objective, parameters, best) == pytest.approx(expected, rel=1e-4)
    held = maximize(
        objective, [Parameter("mean", -1, 1), parameters[1]], fixed={"sd": 2}, random_state=0
    )
    assert (held.free, held.at_bound) == (("mean",), ("mean",))


def test_each_null_has_its_words_and_draws_of_its_own():
    labels = np.repeat([0, 1, 0, 1, 0], [3, 5, 2, 7, 4])
    draws = {null_orders(labels, 5, np.random.default_rng(0), n).tobytes() for n in get_args(Null)}
    assert set(get_args(Null)) == set(NULL_WORDS)
    assert len(draws) == len(NULL_WORDS)
    with pytest.raises(InputError, match='Did you mean "shuffle"'):
        null_orders(labels, 5, np.random.default_rng(0), "shufle")
