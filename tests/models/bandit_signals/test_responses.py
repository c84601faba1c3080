"""Response shapes, epochs and averaging down."""

import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor

from nwb_explore.models.bandit_signals import responses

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
