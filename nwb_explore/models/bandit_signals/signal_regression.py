"""Least squares for a continuous signal, whose errors are correlated in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.linalg import orth

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Bools, Floats, Ints

from .responses import unbroken

_MAX_ORDER = 8
_REFITS = 4
_MIN_DOF = 10
# Eigenvalues of the normalized cross-product below this are taken for exact collinearity.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class SignalFit:
    """A regression. ``identified`` is False for columns that the others can stand in for."""

    coefficients: Floats
    covariance: Floats
    identified: Bools
    dof: int
    autoregression: Floats

    def estimates(self, columns: Ints) -> dict[str, Floats]:
        """Each column's coefficient with its t test and 95% interval; NaN if not identified."""
        known = np.where(self.identified[columns], 1.0, np.nan)
        value = self.coefficients[columns] * known
        error = np.sqrt(np.diag(self.covariance)[columns]) * known
        margin = stats.t.ppf(0.975, self.dof) * error
        return {
            "coefficient": value,
            "standard_error": error,
            "ci_low": value - margin,
            "ci_high": value + margin,
            "t": value / error,
            "p_value": 2 * stats.t.sf(np.abs(value / error), self.dof),
        }

    def contrast(self, columns: Ints) -> "SignalFit":
        """The fit of one coefficient, the mean of these columns'."""
        return SignalFit(
            self.coefficients[columns].mean(keepdims=True),
            self.covariance[np.ix_(columns, columns)].mean(keepdims=True),
            np.array([self.identified[columns].all()]),
            self.dof,
            self.autoregression,
        )

    def f_test(self, columns: Ints) -> tuple[float, float]:
        """The F statistic, and its p value, for all these coefficients being zero."""
        if not self.identified[columns].all():
            return np.nan, np.nan
        value = self.coefficients[columns]
        f = value @ np.linalg.solve(self.covariance[np.ix_(columns, columns)], value) / len(value)
        return float(f), float(stats.f.sf(f, len(value), self.dof))


def fit_signal(
    design: Floats, signal: Floats, times: Floats, *, ar_order: int | None = None
) -> SignalFit:
    """Regress a signal on samples x columns, with autoregressive errors.

    The order is chosen by BIC unless given. The first ``ar_order`` samples after each hole in
    ``times`` serve only as the past of later ones.
    """
    depth = _depth(times)
    fit = _least_squares(design, signal, np.zeros(0))
    if ar_order is None:
        ar_order = _best_order(signal - design @ fit.coefficients, depth)
    rows = np.flatnonzero(depth >= ar_order)
    if ar_order and len(rows) < ar_order + _MIN_DOF:
        raise UnsuitableError(
            f"Only {len(rows):,} samples follow {ar_order:,} others without a hole, which is too "
            "few to fit that many lags. Lower ar_order."
        )
    for _ in range(_REFITS if ar_order else 0):
        # Residuals lack the noise that the fit absorbed, mostly slow. Adding it back through the
        # coefficients' covariance (a step of restricted maximum likelihood) keeps tests honest.
        variances, axes = np.linalg.eigh(fit.covariance)
        absorbed = design @ (axes * np.sqrt(np.maximum(variances, 0)))
        errors = np.c_[signal - design @ fit.coefficients, absorbed]
        moments = _lagged_moments(errors, rows, ar_order)
        weights = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0])[0].astype(float)
        fit = _least_squares(
            _whiten(design, rows, weights), _whiten(signal, rows, weights), weights
        )
    return fit


def fit_best_design(
    designs: Sequence[Floats],
    nuisance: Floats,
    signal: Floats,
    times: Floats,
    *,
    ar_order: int | None = None,
) -> tuple[int, Floats, Floats]:
    """Regress a signal on the best of several designs, such as one design at several delays.

    A column is tested by what the best fit loses without it, when that fit too may take any design.
    So a column that only makes up for a wrong delay is not found.

    Returns
    -------
    The best design, and its columns' coefficients and p values; NaN where not identified.
    """
    plain, _, _ = _fit_each(designs, nuisance, signal, np.arange(len(signal)), np.zeros(0))
    first = fit_signal(
        np.c_[designs[int(plain.argmin())], nuisance], signal, times, ar_order=ar_order
    )
    rows = np.flatnonzero(_depth(times) >= len(first.autoregression))
    errors, coefficients, gains = _fit_each(designs, nuisance, signal, rows, first.autoregression)
    best, dof = int(errors.argmin()), first.dof - 1  # the choice of design is a parameter
    f = ((errors[:, None] + gains).min(axis=0) / errors[best] - 1) * dof
    known = np.where(first.identified[: len(f)], 1.0, np.nan)
    return best, coefficients[best] * known, stats.f.sf(f, 1, dof) * known


def _fit_each(
    designs: Sequence[Floats], nuisance: Floats, signal: Floats, rows: Ints, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each design's squared error, its coefficients, and what each column takes off that error."""
    basis = orth(_whiten(nuisance, rows, weights))

    def cleaned(values: Floats) -> Floats:
        white = _whiten(values, rows, weights)
        return white - basis @ (basis.T @ white)

    target, fits = cleaned(signal), []
    for design in map(cleaned, designs):
        inverse, _, _ = _invert(design.T @ design)
        coefficients = inverse @ (design.T @ target)
        gains = coefficients**2 / np.maximum(np.diag(inverse), np.finfo(float).tiny)
        fits.append((np.square(target - design @ coefficients).sum(), coefficients, gains))
    errors, coefficients, gains = map(np.array, zip(*fits, strict=True))
    return errors, coefficients, gains


def amplitude_solver(responses: sparse.csc_array, nuisance: Floats) -> Callable[[Floats], Floats]:
    """A function from a signal to each event's response size, all fitted at once.

    A size is NaN where the samples cannot tell it.
    """
    cross = responses.T @ nuisance
    product = np.block(
        [[(responses.T @ responses).toarray(), cross], [cross.T, nuisance.T @ nuisance]]
    )
    inverse, identified, _ = _invert(product)
    n_events = responses.shape[1]
    energy = np.diag(product)[:n_events]
    # A response that was mostly not sampled, as at a run's end, would be a wild outlier.
    seen = (energy >= 0.25 * energy.max(initial=0)) & identified[:n_events]

    def solve(signal: Floats) -> Floats:
        sizes = inverse[:n_events] @ np.r_[responses.T @ signal, nuisance.T @ signal]
        return np.where(seen, sizes, np.nan)

    return solve


def fit_trials(predictors: Floats, amplitudes: Floats) -> SignalFit:
    """Regress per-trial responses on trials x predictors and a constant, which comes last.

    Neighbouring responses share samples, so their errors are autoregressive too.
    """
    known = np.isfinite(amplitudes) & np.isfinite(predictors).all(axis=1)
    design = np.c_[predictors[known], np.ones(known.sum())]
    _require_dof(len(design), design.shape[1])
    return fit_signal(design, amplitudes[known], np.arange(len(design), dtype=float))


def _depth(times: Floats) -> Ints:
    """How many samples precede each one without a hole."""
    return np.concatenate([np.arange(len(rows)) for rows in unbroken(times)])


def _lagged_moments(errors: Floats, rows: Ints, order: int) -> Floats:
    """At ``[j, k]``, the sum of ``errors[rows - j] * errors[rows - k]``."""
    moments = np.empty((order + 1, order + 1))
    for gap in range(order + 1):
        products = np.einsum("ij,ij->i", errors[gap:], errors[: len(errors) - gap])
        for j in range(order + 1 - gap):
            moments[j, j + gap] = moments[j + gap, j] = products[rows - j - gap].sum()
    return moments


def _whiten(values: Floats, rows: Ints, weights: Floats) -> Floats:
    white = values[rows]
    for lag, weight in enumerate(weights, 1):
        white -= weight * values[rows - lag]
    return white


def _best_order(residuals: Floats, depth: Ints) -> int:
    most = int(min(_MAX_ORDER, np.quantile(depth, 0.5), len(depth) // 20))
    rows = np.flatnonzero(depth >= most)
    past = residuals[rows[:, None] - np.arange(1, most + 1)]
    scores = []
    for order in range(most + 1):
        left = (
            residuals[rows] - past[:, :order] @ np.linalg.lstsq(past[:, :order], residuals[rows])[0]
        )
        scores.append(len(rows) * np.log(left @ left + 1e-300) + order * np.log(len(rows)))
    # Weak correlation escapes BIC yet still inflates t, so one lag is always kept.
    return max(int(np.argmin(scores)), min(1, most))


def _least_squares(design: Floats, signal: Floats, autoregression: Floats) -> SignalFit:
    inverse, identified, rank = _invert(design.T @ design)
    _require_dof(len(signal), rank)
    coefficients = inverse @ (design.T @ signal)
    left, dof = signal - design @ coefficients, len(signal) - rank
    return SignalFit(coefficients, inverse * (left @ left) / dof, identified, dof, autoregression)


def _invert(product: Floats) -> tuple[Floats, Bools, int]:
    """A cross-product's generalized inverse, which columns it identifies, and its rank."""
    norms = np.sqrt(np.diag(product))
    norms = np.where(norms > 0, norms, 1.0)
    values, axes = np.linalg.eigh(product / np.outer(norms, norms))
    kept = values > _COLLINEAR
    scaled = axes[:, kept] / norms[:, None]
    identified = (axes[:, ~kept] ** 2).sum(axis=1) < 1e-6
    return (scaled / values[kept]) @ scaled.T, identified, int(kept.sum())


def _require_dof(n_rows: int, n_columns: int) -> None:
    if n_rows - n_columns < _MIN_DOF:
        raise UnsuitableError(
            f"{n_rows} usable observations are too few for a regression on {n_columns} terms; "
            f"at least {n_columns + _MIN_DOF} are needed."
        )
