"""Linear, exponential and piecewise linear accounts of how trajectories part."""

from collections.abc import Callable
from dataclasses import dataclass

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


def fit_divergence(times: Floats, distances: Floats) -> list[Curve]:
    """Fit the three models to distances at ascending, evenly spaced times.

    Each is linear but for one parameter at most, which is searched on a grid and then refined.
    """
    n, ones = len(times), np.ones(len(times))

    def solve(*columns: Floats) -> tuple[float, Floats, Floats]:
        design = np.column_stack([ones, *columns])
        weights = np.linalg.lstsq(design, distances)[0]
        fitted = design @ weights
        return float(((distances - fitted) ** 2).sum()), weights, fitted

    def scores(error: float, n_parameters: int) -> tuple[float, float, float]:
        log_likelihood = -n / 2 * np.log(max(error, 1e-300) / n)
        k = n_parameters + 1  # the variance of the errors is fitted too
        return log_likelihood, 2 * k - 2 * log_likelihood, bic(log_likelihood, k, n)

    def growth(tau: float) -> Floats:
        return np.exp((times - times[-1]) / tau)

    def hinge(change: float) -> tuple[Floats, Floats]:
        return np.minimum(times, change), np.maximum(times - change, 0)

    error, (offset, slope), fitted = solve(times)
    linear = Curve("linear", fitted, *scores(error, 2), offset, slope=slope)

    taus = np.geomspace((times[1] - times[0]) / 2, 100 * np.ptp(times), _GRID)
    tau, at_bound = _search(lambda tau: solve(growth(tau))[0], taus)
    error, (offset, scale), fitted = solve(growth(tau))
    exponential = Curve(
        "exponential",
        fitted,
        *scores(error, 3),
        offset,
        scale=scale * np.exp(-times[-1] / tau),
        time_constant=tau,
        at_bound=at_bound,
    )

    changes = np.linspace(times[1], times[-2], _GRID)
    change, at_bound = _search(lambda change: solve(*hinge(change))[0], changes)
    error, (offset, slope, late_slope), fitted = solve(*hinge(change))
    piecewise = Curve(
        "piecewise",
        fitted,
        *scores(error, 4),
        offset,
        slope=slope,
        change_time=change,
        late_slope=late_slope,
        at_bound=at_bound,
    )
    return [linear, exponential, piecewise]


def _search(error: Callable[[float], float], grid: Floats) -> tuple[float, bool]:
    """The value with the least error, and whether it lies at an end of the grid."""
    best = int(np.argmin([error(value) for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return float(refined.x), bool(np.abs(refined.x - grid[[0, -1]]).min() < 1e-5)
