import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from nwb_explore.models.decoders.classifiers import (
    balanced_accuracy,
    cross_validate,
    fit_many,
    predict_many,
)
from nwb_explore.models.stats.folds import contiguous_folds


def scores(X, y, classifier, C=1.0):
    (weights,), (intercepts,) = fit_many(X, y[None], y.max() + 1, classifier, C=C, tol=1e-6)
    return X @ weights.T + intercepts


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("n_units", [8, 150])
def test_logistic_posteriors_equal_scikit_learn(tuned, n_classes, n_units):
    X, y = tuned(100, n_units, n_classes)
    scaled = StandardScaler().fit_transform(X)
    peer = LogisticRegression(C=0.5, class_weight="balanced", tol=1e-10, max_iter=10_000).fit(
        scaled, y
    )
    np.testing.assert_allclose(
        softmax(scores(X, y, "logistic", C=0.5), axis=1), peer.predict_proba(scaled), atol=1e-5
    )


def test_svm_scores_equal_scikit_learn(tuned):
    X, y = tuned(200, 8, 2)
    scaled = StandardScaler().fit_transform(X)
    # A large intercept_scaling removes liblinear's penalty on the intercept.
    peer = LinearSVC(class_weight="balanced", intercept_scaling=100, tol=1e-12, max_iter=10**5).fit(
        scaled, y
    )
    np.testing.assert_allclose(
        scores(X, y, "svm")[:, 1],
        peer.decision_function(scaled),
        atol=1e-4,
    )


@pytest.mark.parametrize("classifier", ["logistic", "svm", "gaussian"])
def test_batched_fits_predict_as_single_ones_even_when_a_fold_lacks_a_class(tuned, classifier):
    X, y = tuned(120, 6, 3)
    labelings, folds = np.array([y, y[::-1], np.sort(y)]), contiguous_folds(120, 4)
    singly = [cross_validate(X, labels, folds, classifier).predictions for labels in labelings]
    np.testing.assert_array_equal(predict_many(X, labelings, folds, classifier), singly)


def test_balanced_accuracy_equals_scikit_learn():
    labels, guesses = np.random.default_rng(0).integers(3, size=(2, 50))
    assert balanced_accuracy(labels, guesses) == pytest.approx(
        balanced_accuracy_score(labels, guesses)
    )
