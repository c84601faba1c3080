import numpy as np
import pytest
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from nwb_explore.models.maze.choice_trace import changes_mind, decode_traces, fit_plane


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(0)
    labels = (rng.random(40) < 0.4).astype(int)
    latents = [rng.normal(size=(rng.integers(6, 12), 3)) * [1, 5, 0.2] + y for y in labels]
    return latents, labels, np.arange(40) < 30


def test_a_left_out_trial_is_judged_by_its_own_folds_classifier_and_gaussians(trials):
    latents, labels, training = trials
    traces = decode_traces(latents, labels, training, first_bin=2, pooled_bin=5)
    for trial in (3, 17, 35):
        others = [i for i in range(30) if i != trial]
        X = np.vstack([latents[i][2:] for i in others])
        y = np.concatenate([np.full(len(latents[i]) - 2, labels[i]) for i in others])
        peer = make_pipeline(StandardScaler(), LinearSVC(class_weight="balanced", tol=1e-12))
        length = np.linalg.norm(peer.fit(X, y)[1].coef_ / peer[0].scale_)
        distances = [peer.decision_function(x) / length for x in latents]
        np.testing.assert_allclose(traces.distances[trial], distances[trial], atol=1e-6)
        for t, value in enumerate(distances[trial]):
            bins = slice(t, t + 1) if t < 5 else slice(5, None)
            sides = [
                np.concatenate([distances[i][bins] for i in others if labels[i] == side])
                for side in (0, 1)
            ]
            left, right = (norm.logpdf(value, v.mean(), v.std(ddof=1)) for v in sides)
            assert traces.log_ratios[trial][t] == pytest.approx(right - left, abs=1e-3)


def test_the_hinge_option_agrees_with_libsvm():
    rng = np.random.default_rng(0)
    y = np.arange(1000) % 2
    X = rng.normal(size=(1000, 3)) + y[:, None]
    peer = make_pipeline(StandardScaler(), SVC(kernel="linear")).fit(X, y)
    plane, converged = fit_plane(X, y, loss="hinge")
    assert converged
    np.testing.assert_allclose(X @ plane[:-1] + plane[-1], peer.decision_function(X), atol=0.1)


@pytest.mark.parametrize(
    ("trace", "ratios", "expected"),
    [
        ([-1, 0.2, 1], [0.09, 1, 11], True),
        ([-1, 0.2, 1], [0.11, 1, 11], False),
        ([-1, 0.2, 1], [0.09, 1, 9], False),
        ([0.1, 0.2, 1], [0.09, 1, 11], False),
        ([-1, 0.2, 1], [np.nan, 1, 11], False),
        ([], [], False),
    ],
)
def test_a_change_of_mind_needs_all_three_parts(trace, ratios, expected):
    assert changes_mind(np.array(trace), np.log(ratios)) is expected
