"""The effect of one regressor on trials that are not independent.

The estimate is that of least squares. Its evidence is summed within stretches of consecutive
trials, and only the stretches are taken to be independent, so drift, runs of one choice and unequal
variances do not pass for an effect.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.special import stdtr

from nwb_explore.models._types import Floats, Ints

from .folds import contiguous_folds
from .nulls import Null, null_orders, permutation_p, usable_null

_TRIALS_PER_STRETCH = 20
FEWEST_STRETCHES, _MOST_STRETCHES = 8, 40


@dataclass(frozen=True)
class Effect:
    """One entry for each outcome. All are NaN when the covariates leave nothing to compare."""

    estimate: Floats
    standard_error: Floats
    p_value: Floats

    @classmethod
    def unknown(cls, n_outcomes: int = 1) -> Self:
        return cls(*np.full((3, n_outcomes), np.nan))

    def named(self, name: str) -> dict[str, float]:
        """The estimate and p value of a single outcome, as summary entries."""
        return {name: self.estimate.item(), f"{name}_p_value": self.p_value.item()}

    def row(self) -> dict[str, float]:
        """The three numbers of a single outcome, as a row of a table."""
        return {name: value.item() for name, value in vars(self).items()}


def stretches(n_rows: int) -> Ints:
    """Each row's stretch of consecutive trials."""
    wanted = np.clip(n_rows // _TRIALS_PER_STRETCH, FEWEST_STRETCHES, _MOST_STRETCHES)
    return contiguous_folds(n_rows, min(int(wanted), n_rows))


def indicators(*labels: ArrayLike) -> Floats:
    """One column of 0 and 1 for each combination of the labels that occurs."""
    stacked = np.column_stack(labels)
    by_row = None if stacked.shape[1] == 1 else 0  # one column sorts far faster when flat
    codes = np.unique(stacked, axis=by_row, return_inverse=True, equal_nan=False)[1].ravel()
    return (codes[:, None] == np.arange(codes.max(initial=-1) + 1)).astype(float)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, and no warning, where nothing is."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def stretch_mean(y: ArrayLike) -> Effect:
    """The mean of each column of ``y``, tested against 0. Rows that hold a NaN are left out."""
    outcomes = np.column_stack([np.asarray(y, dtype=float)])
    outcomes = outcomes[np.isfinite(outcomes).all(axis=1)]
    n, unknown = len(outcomes), np.full(outcomes.shape[1], np.nan)
    if n < 2:
        return Effect(outcomes[0] if n else unknown, unknown, unknown)
    mean, stretch = outcomes.mean(axis=0), stretches(n)
    (error,) = _evidence(np.full((1, n), 1 / n), outcomes - mean, stretch)[1]
    return Effect(mean, error, 2 * stdtr(stretch[-1], -_ratio(mean, error)))


def partial_effect(
    y: ArrayLike,
    x: ArrayLike,
    covariates: Floats | None = None,
    *,
    cycles: ArrayLike | None = None,
    n_permutations: int = 0,
    rng: np.random.Generator | None = None,
    null: Null = "runs",
) -> Effect:
    """The coefficient of ``x`` for each column of ``y``, beside an intercept and the covariates.

    Rows are in time order, and those that hold a NaN are left out. The two-sided p value comes
    from a t test over stretches. With ``rng``, that t is instead compared with its values when the
    runs of ``x`` are permuted, and p is corrected for the number of columns by their largest t.
    ``cycles`` names each row's stretch, for an outcome that holds still through a whole run; too
    few of them are ignored.
    """
    labels = np.asarray(x, dtype=float)
    outcomes = np.column_stack([np.asarray(y, dtype=float)])
    others = np.column_stack([np.ones(len(labels)), *([] if covariates is None else [covariates])])
    known = np.isfinite(np.column_stack([labels, outcomes, others])).all(axis=1)
    labels, outcomes = labels[known], outcomes[known]
    nothing = Effect.unknown(outcomes.shape[1])
    if len(labels) < 2 * FEWEST_STRETCHES:
        return nothing
    basis = orth(others[known])
    regressor = labels - basis @ (basis.T @ labels)
    power = regressor @ regressor
    if power <= 1e-12 * (labels @ labels):
        return nothing
    residuals = outcomes - basis @ (basis.T @ outcomes)
    residuals[:, np.abs(residuals).max(axis=0) <= 1e-12 * np.abs(outcomes).max(axis=0)] = 0.0
    stretch = stretches(len(labels))
    if cycles is not None:
        named = np.unique(np.asarray(cycles)[known], return_inverse=True)[1]
        stretch = named if named[-1] + 1 >= FEWEST_STRETCHES else stretch

    (total,), (spread,) = _evidence(regressor[None], residuals, stretch)
    t = _ratio(total, spread)
    if rng is None or not n_permutations:
        p_value = 2 * stdtr(stretch[-1], -t)
    else:
        draws = regressor[null_orders(labels, n_permutations, rng, usable_null(labels, null))]
        null_t = _ratio(*_evidence(draws - draws @ basis @ basis.T, residuals, stretch))
        p_value = permutation_p(t, null_t.max(axis=1, keepdims=True))
    return Effect(total / power, spread / power, p_value)


def _evidence(regressors: Floats, residuals: Floats, stretch: Ints) -> tuple[Floats, Floats]:
    """The sum of regressor times residual, and its standard error: regressors x outcomes."""
    members = (stretch == number for number in range(stretch[-1] + 1))
    sums = np.array([regressors[:, rows] @ residuals[rows] for rows in members])
    return sums.sum(axis=0), sums.std(axis=0, ddof=1) * np.sqrt(len(sums))


def _ratio(total: Floats, spread: Floats) -> Floats:
    return np.abs(total) / np.maximum(spread, np.finfo(float).tiny ** 0.5)
