"""The fits to diverging trajectories, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from nwb_explore.models.bandit_neurons.divergence import fit_divergence


def test_divergence_fits_pick_and_recover_the_generating_curve(rng):
    times = np.arange(-0.3875, 0, 0.025)
    noise = rng.normal(0, 0.01, len(times))
    curves = {
        "linear": 1 + 2 * times,
        "exponential": 1 + 2 * np.exp(times / 0.1),
        "piecewise": 1 + 10 * np.maximum(times + 0.15, 0),
    }
    fits = {name: fit_divergence(times, curve + noise) for name, curve in curves.items()}
    assert [min(fit, key=lambda curve: curve.bic).model for fit in fits.values()] == list(curves)
    assert fits["piecewise"][2].change_time == pytest.approx(-0.15, abs=0.005)
    peer = curve_fit(
        lambda t, a, b, tau: a + b * np.exp(t / tau),
        times,
        curves["exponential"] + noise,
        (1, 2, 0.1),
    )[0]
    ours = fits["exponential"][1]
    np.testing.assert_allclose([ours.offset, ours.scale, ours.time_constant], peer, rtol=1e-4)
