"""Linear classifiers, fitted to many labelings of the same trials at once, and cross-validation.

A permutation test refits one design hundreds of times. scikit-learn spends most of each small fit
on set-up, so here the fits share their matrix products. The objectives are scikit-learn's, with
balanced class weights and inputs standardised on the training trials.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.scaling import Scaling

Classifier = Literal["logistic", "svm", "gaussian"]

_LABELINGS_PER_BATCH = 50


def fit_many(
    X: Floats,
    labelings: Ints,
    n_classes: int,
    classifier: Classifier = "logistic",
    *,
    C: float = 1.0,
    tol: float = 1e-4,
) -> tuple[Floats, Floats]:
    """Fit one classifier to each row of ``labelings``, whose entries count classes from 0.

    Returns
    -------
    Weights, labelings x classes x features, in the units of ``X``; and intercepts, labelings x
    classes. The highest score wins. For ``logistic`` and ``gaussian`` the softmax of the scores is
    the posterior. A class that a labeling lacks has an intercept of minus infinity.
    """
    weights = np.zeros((len(labelings), n_classes, X.shape[1]))
    intercepts = np.full(weights.shape[:2], -np.inf)
    if classifier == "gaussian":
        from .gaussian import GaussianDecoder

        for i, labels in enumerate(labelings):
            model = GaussianDecoder().fit(X, labels)
            weights[i, model.classes_] = model.coef_
            intercepts[i, model.classes_] = model.intercept_
        return weights, intercepts

    scaling = Scaling.of(X)
    left, strengths, right = np.linalg.svd(scaling.apply(X), full_matrices=False)
    # On the principal axes, scaled by their typical curvature, L-BFGS needs few steps.
    penalty = np.r_[np.full(len(strengths), 1 / C), 0.0]
    design = np.c_[left * strengths, np.ones(len(X))]
    scale = 1 / np.sqrt(
        (0.2 if classifier == "logistic" else 1.0) * (design**2).sum(axis=0) + penalty
    )
    for first in range(0, len(labelings), _LABELINGS_PER_BATCH):
        batch = slice(first, first + _LABELINGS_PER_BATCH)
        members = labelings[batch, None, :] == np.arange(n_classes)[:, None]
        solution = scale * _solve(design * scale, penalty * scale**2, members, classifier, tol)
        weights[batch] = solution[..., :-1] @ right / scaling.spread
        offsets = solution[..., -1] - weights[batch] @ scaling.center
        intercepts[batch] = np.where(members.any(axis=2), offsets, -np.inf)
    return weights, intercepts


def _solve(
    design: Floats, penalty: Floats, members: NDArray[np.bool_], classifier: Classifier, tol: float
) -> Floats:
    """Minimise the summed objectives. ``members`` is labelings x classes x trials."""
    sizes = members.sum(axis=2, keepdims=True)
    present = sizes > 0
    balance = (members / np.maximum(sizes, 1)).sum(axis=1, keepdims=True)
    balance *= members.shape[2] / present.sum(axis=1, keepdims=True)
    binary = members.shape[1] == 2
    targets = (members[:, 1:] if binary else members).astype(float)
    signs, absent = 2 * targets - 1, np.where(present, 0.0, -1e3)
    shape = (*targets.shape[:2], design.shape[1])

    def cost(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(-1, shape[2])
        scores = (weights @ design.T).reshape(targets.shape)
        if classifier == "svm":  # squared hinge, one class against the rest
            shortfall = np.maximum(0.0, 1 - signs * scores)
            loss, slope = (balance * shortfall**2).sum(), -2 * signs * shortfall
        else:
            if binary:
                odds = np.exp(np.minimum(scores, 500.0))
                total = 1 + odds
            else:
                scores += absent
                scores -= scores.max(axis=1, keepdims=True)
                odds = np.exp(scores)
                total = odds.sum(axis=1, keepdims=True)
            loss = (balance * (np.log(total) - (targets * scores).sum(axis=1, keepdims=True))).sum()
            slope = odds / total - targets
        gradient = (balance * slope).reshape(len(weights), -1) @ design + penalty * weights
        return loss + 0.5 * (penalty * weights**2).sum(), gradient.ravel()

    settings = {"gtol": tol, "ftol": 0.0, "maxiter": 5000, "maxcor": 5}
    found = minimize(cost, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", options=settings)
    solution = found.x.reshape(shape)
    if not binary:
        return solution
    return np.concatenate([-solution, solution], axis=1) / (2 if classifier == "logistic" else 1)


@dataclass(frozen=True)
class CrossValidation:
    """Held-out scores, trials x classes, and the weights and intercepts of each fold's fit."""

    scores: Floats
    weights: Floats
    intercepts: Floats

    @property
    def predictions(self) -> Ints:
        return self.scores.argmax(axis=1)


def cross_validate(
    X: Floats, labels: Ints, folds: Ints, classifier: Classifier = "logistic", *, C: float = 1.0
) -> CrossValidation:
    """Score each trial with a classifier fitted to the other folds. Labels count from 0."""
    n_classes = int(labels.max()) + 1
    scores = np.empty((len(X), n_classes))
    fits = []
    for train, test in fold_splits(folds):
        (weights,), (intercepts,) = fit_many(
            X[train], labels[None, train], n_classes, classifier, C=C, tol=1e-6
        )
        scores[test] = X[test] @ weights.T + intercepts
        fits.append((weights, intercepts))
    return CrossValidation(scores, *map(np.array, zip(*fits, strict=True)))


def predict_many(
    X: Floats, labelings: Ints, folds: Ints, classifier: Classifier = "logistic", *, C: float = 1.0
) -> Ints:
    """Held-out predictions, labelings x trials, refitting for every labeling: a null's work."""
    predictions = np.empty_like(labelings)
    if not len(labelings):
        return predictions
    for train, test in fold_splits(folds):
        weights, intercepts = fit_many(
            X[train], labelings[:, train], int(labelings.max()) + 1, classifier, C=C, tol=1e-5
        )
        predictions[:, test] = (weights @ X[test].T + intercepts[..., None]).argmax(axis=1)
    return predictions


def balanced_accuracy(labels: ArrayLike, predictions: ArrayLike) -> Floats:
    """Mean recall over the classes that occur, along the last axis."""
    labels, predictions = np.broadcast_arrays(labels, predictions)
    members = np.array([labels == value for value in np.unique(labels)])
    sizes = members.sum(axis=-1)
    recalls = (members & (labels == predictions)).sum(axis=-1) / np.maximum(sizes, 1)
    return recalls.sum(axis=0) / (sizes > 0).sum(axis=0)
