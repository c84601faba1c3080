import numpy as np
import pytest
from scipy.io import loadmat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from nwb_explore.models import GaussianDecoder


@pytest.mark.parametrize("shrinkage", [0, None, "auto"])
def test_gaussian_posteriors_equal_lda(tuned, shrinkage):
    X, _ = tuned(240, 20, 4)
    y = np.array(list("abcd") * 60)
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y)
    ours = GaussianDecoder(shrinkage=shrinkage).fit(X, y)
    np.testing.assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-8, rtol=0)


def test_gaussian_decoding_works_with_more_units_than_trials_and_silent_or_doubled_units(tuned):
    X, y = tuned(140, 200, 3)
    X[:, 0], X[:, 1] = 0, X[:, 2]
    model = GaussianDecoder().fit(X[:40], y[:40])
    assert model.shrinkage_ > 0
    assert model.score(X[40:], y[40:]) > 0.9


def test_gaussian_decoding_of_reaches_matches_the_reference(data):
    trials = loadmat(data / "yu-reach" / "ex1_spikecounts.mat", simplify_cells=True)["D"]
    X = np.array([trial["data"].sum(axis=1) for trial in trials], dtype=float)
    y = np.array([trial["condition"] for trial in trials])
    right = sum(
        (GaussianDecoder().fit(X[a::2], y[a::2]).predict(X[b::2]) == y[b::2]).sum()
        for a, b in ((0, 1), (1, 0))
    )
    assert right == 194
