import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from nwb_explore.models.population import split_half
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.folds import Halves


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("split", ["contiguous", "random"])
def test_half_weights_equal_scikit_learn_on_disjoint_halves(rng, split):
    design, activity = rng.normal(size=(83, 2)) * [1e-3, 1e3] + 5, rng.normal(size=(83, 3, 4))
    design[7, 0] = np.nan
    halves = Halves.of(np.arange(83) != 3, 4, split, rng)
    codes = split_half.HalfRegression(design, halves).codes(activity)
    for index, members in enumerate(halves.members):
        sides = members[:, halves.segments] & (halves.segments >= 0)
        assert not (sides[0] & sides[1]).any()
        assert sides.sum() == 82
        for half, rows in enumerate(sides & (np.arange(83) != 7)):
            expected = LinearRegression(tol=1e-12).fit(design[rows], activity[rows, 1]).coef_.T
            np.testing.assert_allclose(codes[:, index, half, 1], expected, rtol=1e-6)


def test_a_regressor_that_is_constant_in_a_half_has_no_weight_there(rng):
    design = np.column_stack([np.arange(80) < 10, rng.normal(size=80)])
    halves = Halves.of(np.ones(80, dtype=bool), 4, "contiguous", rng)
    regression = split_half.HalfRegression(design, halves)
    rare, common = regression.codes(rng.normal(size=(80, 1, 5)))
    assert regression.determined.tolist() == [False, True]
    assert np.isnan(split_half.reliability(rare)).all()
    assert np.isfinite(split_half.reliability(common)).all()


def test_a_resample_equals_repeating_the_units(rng):
    code = rng.normal(size=(3, 2, 1, 9))
    resamples = bootstrap_weights(range(9), 4, rng)
    for counts, found in zip(resamples, split_half.reliability(code, resamples), strict=True):
        drawn = np.repeat(code[:, :, 0], counts.astype(int), axis=-1)
        assert found[0] == pytest.approx(np.mean([np.corrcoef(pair)[0, 1] for pair in drawn]))


def test_disattenuation_recovers_the_true_correlation_of_noisy_codes(rng):
    truth = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000).T
    design = rng.normal(size=(200, 2))
    activity = (design @ truth + 12 * rng.normal(size=(200, 3000)))[:, None]
    halves = Halves.of(np.ones(200, dtype=bool), 5, "contiguous", rng)
    x, y = split_half.HalfRegression(design, halves).codes(activity)
    raw = split_half.alignment(x, y)
    corrected = split_half.disattenuate(raw, split_half.reliability(x), split_half.reliability(y))
    assert raw.item() < 0.35
    assert corrected.item() == pytest.approx(0.6, abs=0.08)
