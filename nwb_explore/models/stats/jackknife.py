"""Uncertainty from leaving out each stretch of trials in turn.

An array of *versions* has the whole recording's value first, and then one for each stretch left
out. Carried through several steps of a method, versions give the uncertainty of them all.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from nwb_explore.models._types import Floats, Ints

from .effects import FEWEST_STRETCHES, Effect, stretches

RIDGE = 1e-8  # only gives a regressor that is 0, or a sum of others, a defined weight


def fit_versions(X: Floats, Y: Floats, stretch: Ints, ridge: float | Floats = RIDGE) -> Floats:
    """Least-squares weights, versions x regressors x outcomes. ``ridge`` may be one a regressor."""
    members = [stretch == number for number in range(stretch.max() + 1)]
    squares = _versions(np.array([X[rows].T @ X[rows] for rows in members]))
    products = _versions(np.array([X[rows].T @ Y[rows] for rows in members]))
    return np.asarray(np.linalg.solve(squares + np.eye(X.shape[1]) * ridge, products), dtype=float)


def _versions(sums: Floats) -> Floats:
    """From each stretch's sum."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def versioned_effect(versions: Floats, x: ArrayLike, covariates: Floats, stretch: Ints) -> Effect:
    """The coefficient of ``x`` beside the covariates, for an outcome that is versions x trials.

    Trials that hold a NaN are left out. All is NaN if too few stretches remain, or if some version
    has nothing to compare.
    """
    regressor = np.asarray(x, dtype=float)
    known = np.isfinite(np.column_stack([regressor, covariates, versions.T])).all(axis=1)
    n_stretches = len(np.unique(stretch[known]))
    if n_stretches < FEWEST_STRETCHES:
        return Effect.unknown()
    # Zeroed, and not dropped, because a stretch without such trials still has its version.
    regressor, outcomes = np.where(known, regressor, 0.0), np.where(known, versions, 0.0)
    others = np.where(known[:, None], np.c_[np.ones(len(known)), covariates], 0.0)
    weights = fit_versions(others, regressor[:, None], stretch)[..., 0]
    kept = stretch != np.arange(-1, len(versions) - 1)[:, None]
    residuals = kept * (regressor - weights @ others.T)
    power = (residuals**2).sum(axis=1)
    if power.min() <= 1e-9 * (regressor @ regressor):
        return Effect.unknown()
    return jackknife((residuals * outcomes).sum(axis=1) / power, n_stretches - 1)


def guarded(effect: Effect, y: ArrayLike, x: ArrayLike, covariates: Floats) -> Effect:
    """A `partial_effect` on one outcome, with the jackknife's error and p value where larger.

    Covariates that are local in time take up part of each stretch's error, which residuals then
    hide and the jackknife does not.
    """
    outcome = np.asarray(y, dtype=float)
    stretch = stretches(len(outcome))
    check = versioned_effect(np.tile(outcome, (stretch[-1] + 2, 1)), x, covariates, stretch)
    if np.isnan(effect.p_value + check.p_value).any():
        return effect
    return Effect(
        effect.estimate,
        np.maximum(effect.standard_error, check.standard_error),
        np.maximum(effect.p_value, check.p_value),
    )


def jackknife(versions: Floats, residual_df: int) -> Effect:
    """The whole recording's estimate, with a t test."""
    estimate, partial = versions[0], versions[1:]
    error = np.sqrt(len(partial) - 1) * partial.std()
    t = abs(estimate) / max(error, RIDGE)
    return Effect(*np.array([[estimate], [error], [2 * stdtr(residual_df, -t)]]))
