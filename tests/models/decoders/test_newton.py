"""The batched Newton fits, against scikit-learn."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from support.tuned_counts import tuned

from nwb_explore.models.decoders.newton import fit_multinomial, log_odds


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n_arms", [2, 3, 5])
def test_batched_logistic_fits_equal_scikit_learn(rng, n_arms):
    rates, choices = tuned(rng, n_arms)
    designs = np.array([rates - 6, np.sqrt(rates) - 2.4])
    weights = rng.integers(0, 3, (2, len(choices))).astype(float)
    coefficients, converged = fit_multinomial(designs, choices, n_arms, weights, C=0.5)
    assert converged.all()
    for X, weight, ours in zip(designs, weights, log_odds(coefficients, designs), strict=True):
        peer = LogisticRegression(C=0.5, tol=1e-10, max_iter=5000).fit(X, choices, weight)
        log_p = peer.predict_log_proba(X)
        np.testing.assert_allclose(ours, log_p - log_p[:, :1], atol=1e-3)
