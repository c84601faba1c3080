"""Multinomial logistic regression by Newton's method, for thousands of small fits at once.

`classifiers.fit_many` shares one design between many labelings. Here it is the designs and the
trials' weights that differ, as when a filter or a sample of trials changes between fits.
"""

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints

_INTERCEPT_PENALTY = 1e-4  # keeps the odds of a class that never occurs finite
_MAX_ITER = 60
_MAX_HALVINGS = 30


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
    design = _with_intercept(X)
    n_fits, n_odds, width = max(len(X), len(weights)), n_classes - 1, design.shape[2]
    targets = labels == np.arange(1, n_classes)[:, None]
    weights = weights[:, None]
    # The penalty on all classes' coefficients, written in their differences from class 0's.
    coupling = np.eye(n_odds) - (1 / n_classes if n_classes > 2 else 0)
    penalty = np.kron(coupling, np.diag(np.r_[np.full(width - 1, 1 / C), _INTERCEPT_PENALTY]))
    penalty += 1e-10 * np.eye(len(penalty))

    def evaluate(flat: Floats) -> tuple[Floats, Floats]:
        scores = flat.reshape(n_fits, n_odds, width) @ design.mT
        peak = np.maximum(scores.max(axis=1, keepdims=True), 0.0)
        odds = np.exp(scores - peak)
        total = odds.sum(axis=1, keepdims=True) + np.exp(-peak)
        losses = peak + np.log(total) - (targets * scores).sum(axis=1, keepdims=True)
        cost = (weights * losses).sum(axis=(1, 2)) + 0.5 * (flat @ penalty * flat).sum(axis=1)
        return cost, odds / total

    flat = np.zeros((n_fits, n_odds * width)) if start is None else start.reshape(n_fits, -1)
    cost, chances = evaluate(flat)
    hessian = np.empty((n_fits, n_odds, width, n_odds, width))
    for _ in range(_MAX_ITER):
        gradient = ((weights * (chances - targets)) @ design).reshape(n_fits, -1) + flat @ penalty
        for j in range(n_odds):
            for k in range(j + 1):
                curvature = weights * (chances[:, j] * ((j == k) - chances[:, k]))[:, None]
                hessian[:, j, :, k] = hessian[:, k, :, j] = (design.mT * curvature) @ design
        system = hessian.reshape(n_fits, *penalty.shape) + penalty
        step = np.linalg.solve(system, gradient[..., None])[..., 0]
        converged = (step * gradient).sum(axis=1) < tol
        if converged.all():
            flat = flat - step
            break
        for _ in range(_MAX_HALVINGS):
            new_cost, chances = evaluate(flat - step)
            worse = new_cost > cost + tol
            if not worse.any():
                break
            step[worse] /= 2
        flat, cost = flat - step, new_cost
    return flat.reshape(n_fits, n_odds, width), converged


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
