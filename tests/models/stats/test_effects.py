"""Effects over stretches of trials, against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from nwb_explore.models.stats.effects import indicators, partial_effect, stretches


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_partial_effect_is_least_squares_with_a_t_test_over_stretches(rng):
    x, covariates = rng.normal(size=200), indicators(rng.integers(3, size=200))
    y = 0.2 * x + covariates @ [1, 2, 3] + rng.normal(size=200)
    effect = partial_effect(np.r_[y, np.nan], np.r_[x, 0], np.vstack([covariates, [1, 0, 0]]))
    assert effect.estimate[0] == pytest.approx(sm.OLS(y, np.c_[x, covariates]).fit().params[0])
    products = sm.OLS(x, covariates).fit().resid * sm.OLS(y, covariates).fit().resid
    expected = stats.ttest_1samp(np.bincount(stretches(200), products), 0).pvalue
    assert effect.p_value[0] == pytest.approx(expected)


def test_partial_effect_invents_nothing_from_constants(rng):
    groups = np.arange(100) // 50
    assert np.isnan(partial_effect(rng.normal(size=100), groups, indicators(groups)).p_value[0])
    assert partial_effect(np.full(100, 0.3), groups).p_value[0] == 1
