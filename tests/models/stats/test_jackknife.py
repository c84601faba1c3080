"""The jackknife over stretches, against refitting without each."""

import numpy as np
import pytest
import statsmodels.api as sm

from nwb_explore.models.stats.effects import indicators, partial_effect, stretches
from nwb_explore.models.stats.jackknife import fit_versions, guarded, versioned_effect


def test_each_version_is_the_fit_without_its_stretch():
    rng = np.random.default_rng(0)
    X, Y, stretch = rng.normal(size=(200, 3)), rng.normal(size=(200, 2)), stretches(200)
    for left_out, weights in enumerate(fit_versions(X, Y, stretch), start=-1):
        kept = stretch != left_out
        np.testing.assert_allclose(weights, np.linalg.lstsq(X[kept], Y[kept])[0], atol=1e-9)


def test_an_effect_takes_each_version_of_the_outcome_without_its_stretch_or_unknown_trials():
    rng = np.random.default_rng(1)
    x, covariates, stretch = rng.normal(size=200), rng.normal(size=(200, 2)), stretches(200)
    versions = x + rng.normal(size=200) + 0.1 * rng.normal(size=(11, 200))
    x[5:45] = np.nan
    design = sm.add_constant(np.c_[x, covariates])
    whole, *partial = (
        sm.OLS(y[stretch != out], design[stretch != out], missing="drop").fit().params[1]
        for out, y in enumerate(versions, start=-1)
    )
    effect = versioned_effect(versions, x, covariates, stretch)
    assert effect.estimate.item() == pytest.approx(whole)
    assert effect.standard_error.item() == pytest.approx(3 * np.std(partial))


def test_a_regressor_that_varies_in_one_stretch_alone_has_no_effect():
    y, x = np.random.default_rng(2).normal(size=(11, 200)), np.arange(200) < 10
    assert np.isnan(versioned_effect(y, x, np.empty((200, 0)), stretches(200)).p_value)


def test_the_guard_only_ever_adds_doubt():
    rng = np.random.default_rng(3)
    x, strata = np.cumsum(rng.random(400) < 0.1) % 2, indicators(np.arange(400) // 80)
    y = rng.normal(size=400).cumsum()
    plain = partial_effect(y, x, strata)
    checked = guarded(plain, y, x, strata)
    assert checked.estimate == plain.estimate
    assert checked.standard_error > plain.standard_error and checked.p_value > plain.p_value
