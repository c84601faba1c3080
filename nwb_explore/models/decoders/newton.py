"""Logistic regression and the support vector machine by Newton's method, when the designs differ.

`classifiers.fit_many` minimises the same objectives for many labelings of one design. Here it is
the designs and the trials' weights that differ, as when a filter, a sample or a left-out trial
changes between fits, and a fit may start from an earlier one.
"""

from collections.abc import Callable

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints

_INTERCEPT_PENALTY = 1e-4  # keeps the odds of a class that never occurs finite
_JITTER = 1e-10
_MAX_ITER = 60
_MAX_HALVINGS = 30

# From scores (fits x outputs x trials) to each trial's loss, its slope in each score, and a
# function that gives its curvature in a pair of scores.
Loss = Callable[[Floats], tuple[Floats, Floats, Callable[[int, int], Floats]]]


def fit_multinomial(
    X: Floats,
    labels: Ints,
    n_classes: int,
    weights: Floats,
    *,
    C: float = 1.0,
    start: Floats | None = None,
    tol: float = 1e-8,
) -> tuple[Floats, Bools]:
    """Minimize scikit-learn's objective: weighted log loss, plus squared coefficients over 2C.

    ``X`` is fits x trials x features and ``weights`` fits x trials; either may hold one entry for
    all fits. A weight of zero leaves a trial out. All fits share the ``labels``.

    Returns
    -------
    Coefficients of the log odds against class 0, fits x (classes - 1) x (features + 1) with the
    intercept last, and whether each fit converged.
    """
    targets = labels == np.arange(1, n_classes)[:, None]

    def log_loss(scores: Floats) -> tuple[Floats, Floats, Callable[[int, int], Floats]]:
        peak = np.maximum(scores.max(axis=1, keepdims=True), 0.0)
        odds = np.exp(scores - peak)
        total = odds.sum(axis=1, keepdims=True) + np.exp(-peak)
        losses = peak + np.log(total) - (targets * scores).sum(axis=1, keepdims=True)
        chances = odds / total
        return losses, chances - targets, lambda j, k: chances[:, j] * ((j == k) - chances[:, k])

    # The penalty on all classes' coefficients, written in their differences from class 0's.
    coupling = np.eye(n_classes - 1) - (1 / n_classes if n_classes > 2 else 0)
    penalty = np.kron(coupling, np.diag(np.r_[np.full(X.shape[2], 1 / C), _INTERCEPT_PENALTY]))
    return _minimize(log_loss, _with_intercept(X), weights, penalty, start, tol)


def fit_squared_hinge(
    X: Floats, labels: Ints, weights: Floats, *, C: float = 1.0, start: Floats | None = None
) -> tuple[Floats, bool]:
    """Minimize the weighted squared hinge loss of labels 0 and 1, plus squared slopes over 2C.

    ``X`` is trials x features. The intercept is not penalised.

    Returns
    -------
    The slopes and then the intercept, and whether the fit converged.
    """
    signs = 2.0 * labels - 1

    def squared_hinge(scores: Floats) -> tuple[Floats, Floats, Callable[[int, int], Floats]]:
        shortfall = np.maximum(0.0, 1 - signs * scores)
        return shortfall**2, -2 * signs * shortfall, lambda j, k: 2 * np.sign(shortfall[:, 0])

    penalty = np.diag(np.r_[np.full(X.shape[1], 1 / C), 0.0])
    design = _with_intercept(X[None])
    plane, converged = _minimize(squared_hinge, design, weights[None], penalty, start, tol=1e-8)
    return plane[0, 0], bool(converged[0])


def _minimize(
    loss: Loss, design: Floats, weights: Floats, penalty: Floats, start: Floats | None, tol: float
) -> tuple[Floats, Bools]:
    """Damped Newton steps for all fits at once, until each would gain less than ``tol``."""
    n_fits, width = max(len(design), len(weights)), design.shape[2]
    n_outputs = len(penalty) // width
    weights, penalty = weights[:, None], penalty + _JITTER * np.eye(len(penalty))

    def evaluate(flat: Floats) -> tuple[Floats, Floats, Callable[[int, int], Floats]]:
        losses, slopes, curvature = loss(flat.reshape(n_fits, n_outputs, width) @ design.mT)
        cost = (weights * losses).sum(axis=(1, 2)) + 0.5 * (flat @ penalty * flat).sum(axis=1)
        return cost, slopes, curvature

    flat = np.zeros((n_fits, len(penalty))) if start is None else start.reshape(n_fits, -1)
    cost, slopes, curvature = evaluate(flat)
    hessian = np.empty((n_fits, n_outputs, width, n_outputs, width))
    for _ in range(_MAX_ITER):
        gradient = ((weights * slopes) @ design).reshape(n_fits, -1) + flat @ penalty
        for j in range(n_outputs):
            for k in range(j + 1):
                weighted = design.mT * (weights * curvature(j, k)[:, None])
                hessian[:, j, :, k] = hessian[:, k, :, j] = weighted @ design
        system = hessian.reshape(n_fits, *penalty.shape) + penalty
        step = np.linalg.solve(system, gradient[..., None])[..., 0]
        converged = (step * gradient).sum(axis=1) < tol
        if converged.all():
            flat = flat - step
            break
        for _ in range(_MAX_HALVINGS):
            new_cost, slopes, curvature = evaluate(flat - step)
            worse = new_cost > cost + tol
            if not worse.any():
                break
            step[worse] /= 2
        flat, cost = flat - step, new_cost
    return flat.reshape(n_fits, n_outputs, width), converged


def log_odds(coefficients: Floats, X: Floats) -> Floats:
    """Every class's log odds against class 0: fits x trials x classes."""
    scores = _with_intercept(X) @ coefficients.mT
    return np.concatenate([np.zeros_like(scores[..., :1]), scores], axis=-1)


def balancing_weights(labels: Ints, used: Bools) -> Floats:
    """Weights, zero outside ``used``, that give each class the same total and average 1."""
    sizes = np.bincount(labels[used], minlength=labels.max() + 1)
    return used * used.sum() / np.maximum(np.count_nonzero(sizes) * sizes[labels], 1)


def _with_intercept(X: Floats) -> Floats:
    return np.concatenate([X, np.ones((*X.shape[:-1], 1))], axis=-1)
