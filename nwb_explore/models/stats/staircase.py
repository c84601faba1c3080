"""Maximum likelihood where the likelihood is flat between jumps, as under a greedy rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

from nwb_explore.models._types import Floats, RandomState

from .optimize import Optimum, Parameter, starting_points

_CANDIDATES, _POPULATION, _GENERATIONS = 150, 30, 300
_AGREEMENT = 2.0  # in log-likelihood


def evolve(
    objective: Callable[[Floats], float],
    parameters: Sequence[Parameter],
    *,
    fixed: Mapping[str, float],
    n_starts: int,
    random_state: RandomState,
) -> Optimum:
    """Like ``maximize``, by ``n_starts`` independent runs of differential evolution.

    Any one run can settle on a low step, so the search counts as converged only when a second run
    ends near the best.
    """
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
        corners = np.where(rng.random((_POPULATION, len(free))) < 0.5, *bounds)
        inside = warp(np.vstack([starting_points(box, _CANDIDATES, rng) for box in boxes]))
        candidates = np.vstack([inside, np.unique(corners, axis=0)])
        runs.append(
            differential_evolution(
                costs,
                bounds.T,
                init=candidates[np.argsort(costs(candidates.T), kind="stable")[:_POPULATION]],
                maxiter=_GENERATIONS,
                tol=0,
                atol=0.5,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=rng,
            )
        )
    best, *others = sorted(runs, key=lambda run: run.fun)
    edge = np.abs(best.x - bounds).min(axis=0) < 1e-3 * (bounds[1] - bounds[0])
    return Optimum(
        dict(zip(names, unwarp(best.x[None])[0].tolist(), strict=True)),
        -float(best.fun),
        bool(others and others[0].fun <= best.fun + _AGREEMENT),
        tuple(p.name for p in free),
        tuple(p.name for p, at in zip(free, edge, strict=True) if at),
    )
