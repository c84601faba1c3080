"""Bounded maximum likelihood from several seeded starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwb_explore.errors import InputError, options
from nwb_explore.models._types import Floats, RandomState

Objective = Callable[[Floats], Any]

AGREEMENT = 0.1  # starts that end within so many nats of the best have reached it

_AT_BOUND = 1e-6
_SAME_MAXIMUM = 1e-6


@dataclass(frozen=True)
class Parameter:
    """A parameter's bounds. ``log`` searches its logarithm; ``start`` narrows the starts."""

    name: str
    low: float
    high: float
    log: bool = False
    start: tuple[float, float] | None = None


@dataclass(frozen=True)
class Optimum:
    """The best fit found. ``values`` holds every parameter, fixed ones too, in declared order.

    ``ends`` is the log-likelihood that each start reached, and empty if nothing was searched.
    """

    values: dict[str, float]
    log_likelihood: float
    converged: bool
    free: tuple[str, ...]
    at_bound: tuple[str, ...]
    ends: tuple[float, ...] = ()

    @property
    def vector(self) -> Floats:
        return np.array(list(self.values.values()))


def best_of(optima: Sequence[Optimum]) -> Optimum:
    """The first of the highest of several searches, with the ends of them all."""
    top = max(each.log_likelihood for each in optima)
    best = next(each for each in optima if each.log_likelihood >= top - _SAME_MAXIMUM)
    reached = [each for each in optima if each.log_likelihood >= top - AGREEMENT]
    return replace(
        best,
        converged=any(each.converged for each in reached),
        ends=tuple(end for each in optima for end in each.ends),
    )


def n_agreeing(ends: Sequence[float]) -> int:
    """How many starts reached the best log-likelihood among them."""
    return sum(end >= max(ends) - AGREEMENT for end in ends)


def start_spread(ends: Sequence[float]) -> float:
    """The best end less the worst, to 0.01 nats, since rounding decides where poor starts stop."""
    return round(float(max(ends) - min(ends)), 2) if ends else 0.0


class _UnitCube:
    """Maps parameters to [0, 1], where one tolerance and one step size suit them all."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.log = np.array([p.log for p in parameters], dtype=bool)
        self.bounds = np.array([(p.low, p.high) for p in parameters], dtype=float).reshape(-1, 2).T
        self.low = self._warp(self.bounds[0])
        self.span = self._warp(self.bounds[1]) - self.low

    def _warp(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.log)

    def inward(self, values: Floats) -> Floats:
        return (self._warp(np.clip(values, *self.bounds)) - self.low) / self.span

    def outward(self, point: Floats) -> Floats:
        values = self.low + point * self.span
        np.exp(values, out=values, where=self.log)
        return np.minimum(np.maximum(values, self.bounds[0]), self.bounds[1])


def starting_points(
    parameters: Sequence[Parameter], n_starts: int, random_state: RandomState = None
) -> Floats:
    """Distinct starts, starts x parameters, as a Latin hypercube over the start ranges."""
    if n_starts < 1:
        raise InputError(f"n_starts is {n_starts}; a fit needs at least 1.")
    rng = np.random.default_rng(random_state)
    cube = _UnitCube([Parameter(p.name, *(p.start or (p.low, p.high)), p.log) for p in parameters])
    strata = rng.permuted(np.tile(np.arange(n_starts), (len(parameters), 1)), axis=1).T
    return cube.outward((strata + rng.uniform(0.1, 0.9, strata.shape)) / n_starts)


def maximize(
    objective: Objective,
    parameters: Sequence[Parameter],
    *,
    gradient: bool = True,
    fixed: Mapping[str, float] | None = None,
    n_starts: int = 10,
    random_state: RandomState = None,
    initial: Sequence[Mapping[str, float]] = (),
    max_iter: int = 2000,
) -> Optimum:
    """Maximise a log-likelihood.

    Parameters
    ----------
    objective
        Takes every parameter's value, fixed ones too, in declared order. Returns the
        log-likelihood, and with ``gradient`` a pair of that and its gradient.
    gradient
        Use L-BFGS-B. Otherwise use Nelder-Mead, which copes with a likelihood that jumps.
    n_starts
        Random starts. May be 0 when ``initial`` gives some.
    initial
        Further starts, such as the fit of a nested model. Each names every free parameter.
    """
    from scipy.optimize import minimize

    fixed = dict(fixed or {})
    names = [p.name for p in parameters]
    if unknown := [name for name in fixed if name not in names]:
        raise InputError(*(f'There is no parameter "{n}". {options(n, names)}' for n in unknown))
    is_free = np.array([name not in fixed for name in names])
    free = [p for p in parameters if p.name not in fixed]
    values = np.array([fixed.get(name, np.nan) for name in names], dtype=float)
    cube = _UnitCube(free)

    def cost(point: Floats) -> Any:
        values[is_free] = moved = cube.outward(point)
        if not gradient:
            value = objective(values)
            return -value if np.isfinite(value) else np.inf
        value, slope = objective(values)
        return -value, -slope[is_free] * cube.span * np.where(cube.log, moved, 1.0)

    def climb(start: Floats) -> Any:
        point = cube.inward(start)
        settings: dict[str, Any] = {"maxiter": max_iter, "ftol": 1e-12, "gtol": 1e-6}
        if not gradient:
            simplex = np.vstack([point, point + np.diag(np.where(point < 0.5, 0.1, -0.1))])
            settings = {"maxiter": max_iter, "xatol": 1e-4, "fatol": 1e-3}
            settings |= {"adaptive": len(free) > 2, "initial_simplex": simplex}
        method = "L-BFGS-B" if gradient else "Nelder-Mead"
        bounds = [(0.0, 1.0)] * len(free)
        return minimize(cost, point, jac=gradient, method=method, bounds=bounds, options=settings)

    if not free:
        value = objective(values)[0] if gradient else objective(values)
        return Optimum(dict(zip(names, values.tolist(), strict=True)), float(value), True, (), ())
    starts = [np.array([guess[p.name] for p in free], dtype=float) for guess in initial]
    if n_starts or not starts:
        starts += list(starting_points(free, n_starts, random_state))
    runs = [run for run in map(climb, starts) if np.isfinite(run.fun)]
    if not runs:
        raise InputError("The likelihood is zero from every start. Check any fixed parameters.")
    runs.sort(key=lambda run: run.fun)
    best = runs[0]
    converged = any(run.success and run.fun <= best.fun + _SAME_MAXIMUM for run in runs)
    if not converged and gradient:
        # At the maximum, rounding can fail a line search. A fresh run then finds nothing to gain.
        again = climb(cube.outward(best.x))
        converged = bool(again.success or abs(best.fun - again.fun) <= _SAME_MAXIMUM)
        best = min(best, again, key=lambda run: run.fun)
    values[is_free] = cube.outward(best.x)
    edge = np.minimum(best.x, 1 - best.x) < _AT_BOUND
    return Optimum(
        dict(zip(names, values.tolist(), strict=True)),
        -float(best.fun),
        converged,
        tuple(p.name for p in free),
        tuple(p.name for p, at in zip(free, edge, strict=True) if at),
        tuple(-float(run.fun) for run in (best, *runs[1:])),
    )


def standard_errors(
    objective: Objective, parameters: Sequence[Parameter], optimum: Optimum
) -> dict[str, float]:
    """Standard errors from the curvature of an objective that returns its gradient.

    NaN marks a parameter that is fixed, at a bound, or not pinned down by the data.
    """
    errors = dict.fromkeys(optimum.values, np.nan)
    inner = [
        i
        for i, p in enumerate(parameters)
        if p.name in optimum.free and p.name not in optimum.at_bound
    ]
    center = optimum.vector
    curvature = np.empty((len(inner), len(inner)))
    for row, i in enumerate(inner):
        p = parameters[i]
        step = 1e-5 * (center[i] if p.log else p.high - p.low)
        up, down = center.copy(), center.copy()
        up[i], down[i] = min(center[i] + step, p.high), max(center[i] - step, p.low)
        curvature[row] = (objective(down)[1] - objective(up)[1])[inner] / (up[i] - down[i])
    if not inner or not np.isfinite(curvature).all():
        return errors
    scale = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-300))
    strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2 / np.outer(scale, scale))
    firm = strengths > 1e-7
    variances = (directions[:, firm] ** 2 / strengths[firm]).sum(axis=1) / scale**2
    loose = (directions[:, ~firm] ** 2).sum(axis=1) > 1e-4
    for row, i in enumerate(inner):
        errors[parameters[i].name] = np.nan if loose[row] else float(np.sqrt(variances[row]))
    return errors


def bic(log_likelihood: float, n_parameters: int, n_observations: int) -> float:
    """The Bayesian information criterion, ``k ln n - 2 ln L``; lower is better."""
    return float(n_parameters * np.log(n_observations) - 2 * log_likelihood)
