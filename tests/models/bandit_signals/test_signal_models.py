"""Response shapes and the regression with autoregressive errors."""

import numpy as np
import pytest
import statsmodels.api as sm
from nilearn.glm.first_level import compute_regressor
from scipy.signal import lfilter

from nwb_explore.models.bandit_signals import responses
from nwb_explore.models.bandit_signals.signal_regression import amplitude_solver, fit_signal

TIMES = np.arange(600) * 2.0
ONSETS = np.cumsum(np.random.default_rng(0).uniform(5, 11, 140))


@pytest.mark.filterwarnings("ignore:.*null duration")
def test_the_haemodynamic_regressor_agrees_with_nilearn():
    sizes = np.random.default_rng(1).normal(size=len(ONSETS))
    theirs = compute_regressor((ONSETS, 0 * ONSETS, sizes), "spm", TIMES, oversampling=200)[0]
    ours = responses.hrf_matrix(TIMES, ONSETS) @ sizes
    assert np.corrcoef(ours, theirs[:, 0])[0, 1] > 0.9999


def test_an_event_without_a_time_has_no_response():
    assert responses.hrf_matrix(TIMES, np.array([np.nan, 10])).sum(axis=0)[0] == 0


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


def test_epochs_interpolate_between_samples_but_not_across_holes():
    times, lags = np.delete(TIMES, slice(200, 210)), np.arange(0, 10, 0.1)
    cut = responses.epochs(times, np.sin(times / 2), np.array([100.3, 395, -20, np.nan]), lags)
    np.testing.assert_allclose(cut[0], np.sin((100.3 + lags) / 2), atol=0.01)
    np.testing.assert_array_equal(np.isnan(cut[1]), lags > 3.01)
    assert np.isnan(cut[2:]).all()


def test_averaging_down_skips_nan_and_keeps_the_clock():
    times = 1e6 + np.arange(12) * 0.01
    values = np.r_[np.nan, np.arange(1.0, 8), [np.nan] * 4][:, None]
    centers, means = responses.average_down(times, values, 0.04)
    np.testing.assert_allclose(centers - 1e6, [0.015, 0.055, 0.095], atol=1e-6)
    np.testing.assert_array_equal(means[:, 0], [2, 5.5, np.nan])
