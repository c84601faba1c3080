import numpy as np
import pytest
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from nwb_explore.models.decoders.classifiers import fit_many
from nwb_explore.models.maze.choice_trace import (
    changes_mind,
    decode_traces,
    fit_plane,
    predict_sides,
)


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
        # A large intercept_scaling removes liblinear's penalty on the intercept.
        machine = LinearSVC(class_weight="balanced", intercept_scaling=1000, tol=1e-14)
        peer = make_pipeline(StandardScaler(), machine)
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


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_the_machine_that_is_tested_is_the_one_that_draws_the_trace(loss):
    rng = np.random.default_rng(0)
    y = (rng.random(120) < 0.25).astype(int)
    X, folds = rng.normal(size=(120, 3)) + y[:, None], np.arange(120) // 60
    tested = predict_sides(X, y[None], folds, loss=loss, C=0.02)[0]
    plane, _ = fit_plane(X[:60], y[:60], loss=loss, C=0.02)
    np.testing.assert_array_equal(tested[60:], X[60:] @ plane[:-1] + plane[-1] > 0)


def test_both_solvers_of_the_squared_hinge_find_one_plane():
    rng = np.random.default_rng(0)
    y = (rng.random(80) < 0.25).astype(int)
    X = rng.normal(size=(80, 3)) * [1, 5, 0] + 2 * y[:, None] * [1, 1, 0]
    weights, intercepts = fit_many(X, y[None], 2, "svm", C=0.05, tol=1e-8)
    plane, converged = fit_plane(X, y, C=0.05)
    assert converged
    np.testing.assert_allclose(plane, np.r_[weights[0, 1], intercepts[0, 1]], atol=1e-6)


def test_the_hinge_leaves_its_intercept_free_where_the_penalty_is_strong():
    rng = np.random.default_rng(0)
    y = (rng.random(400) < 0.15).astype(int)
    X = rng.normal(size=(400, 3)) + 2 * y[:, None]
    peer = make_pipeline(StandardScaler(), SVC(kernel="linear", C=0.01, class_weight="balanced"))
    plane, _ = fit_plane(X, y, loss="hinge", C=0.01)
    expected = peer.fit(X, y).decision_function(X)
    np.testing.assert_allclose(X @ plane[:-1] + plane[-1], expected, atol=0.1)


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
