"""Maximum likelihood where the likelihood is flat between jumps, as under a greedy rule.

Such a likelihood has many peaks, and two searches often share a wide one that is not the highest.
So a fit counts as converged only when most of its searches reach it, and with more than two
free parameters, at least five.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from nwb_explore.models._types import Floats, RandomState

from .optimize import (
    Objective,
    Optimum,
    Parameter,
    best_of,
    maximize,
    n_agreeing,
    starting_points,
)


class Effort(NamedTuple):
    """The size of one run of differential evolution."""

    candidates: int
    population: int
    generations: int


_THOROUGH, _BRIEF = Effort(150, 30, 300), Effort(60, 20, 15)
_FEW_PARAMETERS, _LEAST_AGREEING = 2, 5
_SCREENED, _SOFT_STEPS = 30, 20
_SOFTENINGS = ((0.03, 0.15), (0.1,))


def climb_smoothed(
    softened: Callable[[float], Objective],
    parameters: Sequence[Parameter],
    *,
    fixed: Mapping[str, float],
    n_starts: int,
    random_state: RandomState,
) -> Optimum:
    """Maximise a staircase whose steps have been rounded, by ``n_starts`` independent searches.

    ``softened(1)`` is the objective, with its gradient, and ``softened(0.1)`` has steps a tenth as
    sharp. Two kinds of search take turns, since each misses peaks that the other finds: a brief
    differential evolution, and a climb of ever sharper objectives. Both end on the real one.
    """
    rng, sharp = np.random.default_rng(random_state), softened(1.0)
    names, is_free = [p.name for p in parameters], [p.name not in fixed for p in parameters]
    held = np.array([fixed.get(name, np.nan) for name in names])

    def climb(objective: Objective, start: Mapping[str, float], max_iter: int = 500) -> Optimum:
        return maximize(
            objective, parameters, fixed=fixed, n_starts=0, initial=[start], max_iter=max_iter
        )

    def evolved() -> dict[str, float]:
        return evolve(
            lambda point: sharp(point)[0],
            parameters,
            fixed=fixed,
            n_starts=1,
            random_state=rng,
            effort=_BRIEF,
        ).values

    def sharpened(shares: Sequence[float]) -> dict[str, float]:
        anywhere = starting_points([replace(p, start=None) for p in parameters], _SCREENED, rng)
        soft = softened(0.1)
        likeliest = max(np.where(is_free, anywhere, held), key=lambda point: soft(point)[0])
        start = dict(zip(names, likeliest, strict=True))
        for share in shares:
            start = climb(softened(share), start, _SOFT_STEPS).values
        return start

    if not any(is_free):
        return climb(sharp, {})
    is_small = sum(is_free) <= _FEW_PARAMETERS  # evolution alone then covers the whole range
    starts = (
        evolved() if is_small or i % 2 == 0 else sharpened(_SOFTENINGS[i // 2 % 2])
        for i in range(n_starts)
    )
    best = best_of([climb(sharp, start) for start in starts])
    return replace(best, converged=_most_agree(best))


def _most_agree(best: Optimum) -> bool:
    least = 2 if len(best.free) <= _FEW_PARAMETERS else _LEAST_AGREEING
    return n_agreeing(best.ends) >= max(least, len(best.ends) // 2 + 1)


def evolve(
    objective: Callable[[Floats], float],
    parameters: Sequence[Parameter],
    *,
    fixed: Mapping[str, float],
    n_starts: int,
    random_state: RandomState,
    effort: Effort = _THOROUGH,
) -> Optimum:
    """Like ``maximize``, by ``n_starts`` independent runs of differential evolution."""
    names, rng = [p.name for p in parameters], np.random.default_rng(random_state)
    free = [p for p in parameters if p.name not in fixed]
    is_free = np.array([name not in fixed for name in names])
    log = np.array([p.log for p in free], dtype=bool)
    values = np.array([fixed.get(name, np.nan) for name in names], dtype=float)
    if not free:
        return Optimum(
            dict(zip(names, values.tolist(), strict=True)), objective(values), True, (), ()
        )

    def warp(points: Floats) -> Floats:
        return np.log(points, out=points.copy(), where=log)

    def unwarp(points: Floats) -> Floats:
        full = np.tile(values, (len(points), 1))
        full[:, is_free] = np.exp(points, out=points.copy(), where=log)
        return full

    def costs(columns: Floats) -> Floats:
        return -np.array([objective(point) for point in unwarp(columns.T)])

    bounds = warp(np.array([[p.low for p in free], [p.high for p in free]]))
    boxes, runs = (free, [replace(p, start=None) for p in free]), []
    for _ in range(n_starts):
        # Ties between arms can make a corner much likelier than any point beside it.
        corners = np.where(rng.random((effort.population, len(free))) < 0.5, *bounds)
        inside = warp(np.vstack([starting_points(box, effort.candidates, rng) for box in boxes]))
        candidates = np.vstack([inside, np.unique(corners, axis=0)])
        runs.append(
            differential_evolution(
                costs,
                bounds.T,
                init=candidates[
                    np.argsort(costs(candidates.T), kind="stable")[: effort.population]
                ],
                maxiter=effort.generations,
                tol=0,
                atol=0.5,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=rng,
            )
        )
    best, ends = min(runs, key=lambda run: run.fun), tuple(-float(run.fun) for run in runs)
    edge = np.abs(best.x - bounds).min(axis=0) < 1e-3 * (bounds[1] - bounds[0])
    found = Optimum(
        dict(zip(names, unwarp(best.x[None])[0].tolist(), strict=True)),
        -float(best.fun),
        False,
        tuple(p.name for p in free),
        tuple(p.name for p, at in zip(free, edge, strict=True) if at),
        ends,
    )
    return replace(found, converged=_most_agree(found))
