from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import null_space, orth
from statsmodels.api import OLS
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from nwb_explore.models.population.geometry import mantel_test
from nwb_explore.models.stats.anova import (
    between_blocks,
    nested_test,
    one_way,
    two_way,
    within_cells,
)

SPARSE_CELLS = np.array([(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (2, 1), (2, 2), (3, 2), (3, 0)])


def test_type_three_tests_equal_statsmodels_in_an_unbalanced_design():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.integers(3, size=90), "b": rng.integers(4, size=90)})
    frame["y"] = rng.normal(size=90) + 0.3 * frame["a"] * frame["b"]
    expected = anova_lm(ols("y ~ C(a, Sum) * C(b, Sum)", frame).fit(), typ=3).iloc[1:4]
    tests = two_way(frame[["y"]].to_numpy(), frame["a"], frame["b"])
    assert [test.f[0] for test in tests] == pytest.approx(expected["F"].tolist(), rel=1e-9)
    assert [test.p_value[0] for test in tests] == pytest.approx(expected["PR(>F)"].tolist())


def test_with_empty_cells_and_equal_counts_main_effects_are_those_of_the_additive_model():
    frame = pd.DataFrame(np.repeat(SPARSE_CELLS, 4, axis=0), columns=["a", "b"])
    frame["y"] = np.random.default_rng(1).normal(size=len(frame))
    expected = anova_lm(ols("y ~ C(a) + C(b)", frame).fit(), typ=2)["sum_sq"].iloc[:2]
    tests = two_way(frame[["y"]].to_numpy(), frame["a"], frame["b"])
    assert [test.sum_of_squares[0] for test in tests[:2]] == pytest.approx(expected.tolist())
    assert [test.df for test in tests] == [3, 2, 3]


def test_with_empty_cells_and_unequal_counts_the_tests_are_of_type_three_estimable_functions():
    """A main effect omits the other's parameters, and is orthogonal to the interaction."""
    rng = np.random.default_rng(6)
    cells = [
        (movement, sequence)
        for sequence, (x, y, z) in enumerate(product((0, 1), repeat=3))
        for movement in (x, 2 + 2 * x + y, 6 + 2 * y + z)
    ]
    a, b = np.repeat(cells, rng.integers(1, 15, len(cells)), axis=0).T
    y = rng.normal(size=len(a)) + np.sin(a * b)
    terms = [pd.get_dummies(term).to_numpy(dtype=float) for term in (0 * a, a, b, 8 * a + b)]
    X, owner = np.hstack(terms), np.repeat(range(4), [term.shape[1] for term in terms])
    estimable = orth(X.T)
    fit = OLS(y, X @ estimable).fit()

    def without(*others):
        return estimable @ null_space(estimable[np.isin(owner, others)], 1e-9)

    both = without(0, 1, 2)
    mains = [own @ null_space(both.T @ own, 1e-9) for own in (without(0, 2), without(0, 1))]
    tests = two_way(y[:, None], a, b)
    for test, functions in zip(tests, (*mains, both), strict=True):
        expected = fit.f_test(functions.T @ estimable)
        assert (test.df, test.residual_df) == (expected.df_num, expected.df_denom)
        assert (test.f[0], test.p_value[0]) == pytest.approx((expected.fvalue, expected.pvalue))
    assert [test.df for test in tests] == [9, 7, 7]


def test_one_factor_does_not_leak_into_the_other_through_empty_or_unequal_cells():
    rng = np.random.default_rng(2)
    a, b = np.repeat(SPARSE_CELLS, rng.integers(2, 30, len(SPARSE_CELLS)), axis=0).T
    first, second, interaction = two_way(3.0 * a[:, None] + rng.normal(size=(len(a), 4000)), a, b)
    assert (first.p_value < 0.05).all()
    assert (second.p_value < 0.05).mean() == pytest.approx(0.05, abs=0.012)
    assert (interaction.p_value < 0.05).mean() == pytest.approx(0.05, abs=0.012)


def test_factors_that_cannot_be_told_apart_are_not_tested():
    labels = np.repeat([0, 1, 2], 5)
    tests = two_way(np.random.default_rng(0).normal(size=(15, 2)), labels, labels)
    assert all(test.df == 0 and np.isnan(test.p_value).all() for test in tests)


def test_blocks_are_not_tested_when_no_two_sequences_share_a_movement():
    blocks = np.repeat(np.arange(12), 10)
    sequence = blocks % 3
    rates = np.random.default_rng(0).normal(size=(120, 2)) + 5 * sequence[:, None]
    test = between_blocks(rates, sequence, blocks, 2 * sequence + np.arange(120) % 2)
    assert test.df == 0
    assert np.isnan(test.p_value).all()


def test_one_way_equals_scipy_and_a_constant_unit_has_no_p_value():
    rng = np.random.default_rng(3)
    labels, values = rng.integers(4, size=50), np.c_[rng.normal(size=50), np.full(50, 2.0)]
    expected = stats.f_oneway(*(values[labels == k, 0] for k in range(4))).pvalue
    assert one_way(values, labels).p_value == pytest.approx([expected, np.nan], nan_ok=True)


def test_drift_fools_the_test_on_movements_but_not_the_test_on_blocks():
    rng = np.random.default_rng(4)
    blocks = np.repeat(np.arange(32), 30)
    sequence = np.concatenate([rng.permutation(8) for _ in range(4)])[blocks]
    step = np.arange(len(blocks)) % 3
    rates = rng.normal(size=(len(blocks), 500)) + rng.normal(0, 0.4, (32, 500))[blocks]
    assert (two_way(rates, step, sequence)[1].p_value < 0.05).mean() > 0.5
    assert (between_blocks(rates, sequence, blocks, step).p_value < 0.05).mean() < 0.08
    rates += (sequence % 2)[:, None]
    assert (between_blocks(rates, sequence, blocks, step).p_value < 0.05).mean() > 0.95


def test_pairs_on_different_probes_stay_out_of_the_mantel_test():
    rng = np.random.default_rng(5)
    depth, probe = rng.random(16), np.arange(16) % 2
    distance = np.where(probe[:, None] == probe, np.abs(depth[:, None] - depth), np.nan)
    r, p_value = mantel_test(np.nan_to_num(-distance, nan=9.0), distance, 199, rng)
    assert (r, p_value) == pytest.approx((-1.0, 0.01))


def test_within_cells_equals_the_test_with_a_column_for_each_cell():
    rng = np.random.default_rng(0)
    cells, (values, added, base) = rng.integers(9, size=80), rng.normal(size=(3, 80, 2))
    added = np.c_[added, 0.1 * cells]
    expected = nested_test(values, np.c_[np.eye(9)[cells], base], added)
    found = within_cells(values, cells, added, base)
    assert (found.df, found.residual_df) == (expected.df, expected.residual_df) == (2, 67)
    assert found.p_value == pytest.approx(expected.p_value)
