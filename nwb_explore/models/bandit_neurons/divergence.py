"""Linear, exponential and piecewise linear accounts of how trajectories part."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from nwb_explore.models._types import Floats
from nwb_explore.models.stats.optimize import bic

FEWEST_POINTS = 7

_GRID = 60


@dataclass(frozen=True)
class Curve:
    """A least-squares fit. Parameters that a model lacks are NaN."""

    model: str
    fitted: Floats
    log_likelihood: float
    aic: float
    bic: float
    offset: float
    slope: float = np.nan
    scale: float = np.nan
    time_constant: float = np.nan
    change_time: float = np.nan
    late_slope: float = np.nan
    at_bound: bool = False


class _LeastSquares(NamedTuple):
    error: float  # the sum of squares
    weights: Floats  # the offset, then one for each column
    fitted: Floats

    def scores(self, n_parameters: int) -> tuple[float, float, float]:
        """The log-likelihood, AIC and BIC."""
        n = len(self.fitted)
        log_likelihood = -n / 2 * np.log(max(self.error, 1e-300) / n)
        k = n_parameters + 1  # the variance of the errors is fitted too
        return log_likelihood, 2 * k - 2 * log_likelihood, bic(log_likelihood, k, n)


def fit_divergence(times: Floats, distances: Floats) -> list[Curve]:
    """Fit the three models to distances at ascending, evenly spaced times.

    Each is linear but for one parameter at most, which is searched on a grid and then refined.
    """
    return [fit(times, distances) for fit in (_linear, _exponential, _piecewise)]


def _linear(times: Floats, distances: Floats) -> Curve:
    fit = _solve(distances, times)
    offset, slope = fit.weights
    return Curve("linear", fit.fitted, *fit.scores(2), offset, slope=slope)


def _exponential(times: Floats, distances: Floats) -> Curve:
    def fit_at(tau: float) -> _LeastSquares:
        return _solve(distances, np.exp((times - times[-1]) / tau))

    taus = np.geomspace((times[1] - times[0]) / 2, 100 * np.ptp(times), _GRID)
    tau, at_bound = _search(lambda tau: fit_at(tau).error, taus)
    fit = fit_at(tau)
    offset, scale = fit.weights
    return Curve(
        "exponential",
        fit.fitted,
        *fit.scores(3),
        offset,
        scale=scale * np.exp(-times[-1] / tau),
        time_constant=tau,
        at_bound=at_bound,
    )


def _piecewise(times: Floats, distances: Floats) -> Curve:
    def fit_at(change: float) -> _LeastSquares:
        return _solve(distances, np.minimum(times, change), np.maximum(times - change, 0))

    changes = np.linspace(times[1], times[-2], _GRID)
    change, at_bound = _search(lambda change: fit_at(change).error, changes)
    fit = fit_at(change)
    offset, slope, late_slope = fit.weights
    return Curve(
        "piecewise",
        fit.fitted,
        *fit.scores(4),
        offset,
        slope=slope,
        change_time=change,
        late_slope=late_slope,
        at_bound=at_bound,
    )


def _solve(distances: Floats, *columns: Floats) -> _LeastSquares:
    design = np.column_stack([np.ones(len(distances)), *columns])
    weights, *_ = np.linalg.lstsq(design, distances)
    fitted = design @ weights
    return _LeastSquares(float(((distances - fitted) ** 2).sum()), weights, fitted)


def _search(error: Callable[[float], float], grid: Floats) -> tuple[float, bool]:
    """The value with the least error, and whether it lies at an end of the grid."""
    best = int(np.argmin([error(value) for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return float(refined.x), bool(np.abs(refined.x - grid[[0, -1]]).min() < 1e-5)
