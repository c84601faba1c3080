"""The regression with autoregressive errors."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

from nwb_explore.models.bandit_signals import responses
from nwb_explore.models.bandit_signals.signal_regression import (
    amplitude_solver,
    fit_best_design,
    fit_signal,
)

TIMES = np.arange(600) * 2.0


ONSETS = np.cumsum(np.random.default_rng(0).uniform(5, 11, 140))


def test_the_fit_agrees_with_statsmodels_given_the_autocorrelation():
    rng = np.random.default_rng(2)
    design = np.c_[rng.normal(size=(600, 2)), np.ones(600)]
    signal = design @ [1, 0, 5] + lfilter([1], [1, -0.5, -0.3], rng.normal(size=600))
    fit = fit_signal(design, signal, TIMES)
    np.testing.assert_allclose(fit.autoregression, [0.5, 0.3], atol=0.1)
    peer = sm.GLSAR(signal, design, rho=fit.autoregression).fit()
    ours = fit.estimates(np.arange(3))
    np.testing.assert_allclose(ours["coefficient"], peer.params)
    np.testing.assert_allclose(ours["p_value"], peer.pvalues, atol=1e-12)
    assert fit.f_test(np.arange(2))[0] == pytest.approx(peer.f_test(np.eye(3)[:2]).fvalue)


def test_autocorrelated_noise_keeps_its_false_positive_rate():
    rng = np.random.default_rng(3)
    regressors = responses.hrf_matrix(TIMES, ONSETS) @ rng.normal(size=(len(ONSETS), 10))
    design = np.c_[regressors, responses.drift_terms(TIMES, 128)]
    noises = lfilter([1], [1, -0.7], rng.normal(size=(100, 600)))

    def rate(order):
        fits = [fit_signal(design, noise, TIMES, ar_order=order) for noise in noises]
        return np.mean([fit.estimates(np.arange(10))["p_value"] < 0.05 for fit in fits])

    assert 0.03 < rate(None) < 0.07
    assert rate(0) > 0.2


def test_collinear_columns_get_no_estimate():
    x, y, signal = np.random.default_rng(4).normal(size=(3, 600))
    fit = fit_signal(np.c_[x, 2 * x, y, 0 * y], signal, TIMES)
    assert np.isnan(fit.estimates(np.arange(4))["p_value"]).tolist() == [True, True, False, True]


def test_overlapping_responses_are_separated():
    onsets = np.r_[ONSETS, TIMES[-1] - 1, TIMES[-1] + 50]
    matrix, sizes = responses.hrf_matrix(TIMES, onsets), np.arange(len(onsets)) % 5
    found = amplitude_solver(matrix, responses.drift_terms(TIMES, 128))(matrix @ sizes + 7)
    np.testing.assert_allclose(found[:-2], sizes[:-2], atol=1e-6)
    assert np.isnan(found[-2:]).all()


def test_a_column_is_tested_by_the_best_fit_without_it():
    rng = np.random.default_rng(5)
    designs = responses.delayed_hrfs(TIMES, ONSETS, rng.normal(size=(140, 2)), np.arange(3.0))
    signal, ones = 0.5 * designs[1][:, 0] + rng.normal(size=600), np.ones((600, 1))
    best, coefficients, p_values = fit_best_design(designs, ones, signal, TIMES, ar_order=0)
    full = [sm.OLS(signal, np.c_[design, ones]).fit() for design in designs]
    assert best == np.argmin([fit.ssr for fit in full])
    np.testing.assert_allclose(coefficients, full[best].params[:2])
    for column in (0, 1):
        without = min(sm.OLS(signal, np.c_[d[:, 1 - column], ones]).fit().ssr for d in designs)
        f = (without / full[best].ssr - 1) * 596
        assert p_values[column] == pytest.approx(stats.f.sf(f, 1, 596))
