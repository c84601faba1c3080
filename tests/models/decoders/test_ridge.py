import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nwb_explore.models.decoders.ridge import fit_ridge


@pytest.mark.parametrize("n_units", [5, 80])
def test_the_ridge_classifier_equals_scikit_learns(n_units):
    X, labels = np.random.default_rng(1).poisson(3, (2, 30, n_units)) * 1.0, np.arange(30) % 3
    X[..., 0] = 0.1
    weights, intercepts = fit_ridge(X, np.eye(3)[labels])
    for rates, scores in zip(X, X @ weights + intercepts, strict=True):
        peer = make_pipeline(StandardScaler(), RidgeClassifier(n_units)).fit(rates, labels)
        assert 2 * scores - 1 == pytest.approx(peer.decision_function(rates), abs=1e-9)
