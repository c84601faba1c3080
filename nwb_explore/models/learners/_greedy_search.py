"""Fitting a learner under the epsilon-greedy rule, smooth or exact."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nwb_explore.models._types import Floats, RandomState
from nwb_explore.models.stats.optimize import Objective, Optimum, Parameter
from nwb_explore.models.stats.staircase import climb_smoothed, evolve

from . import _choice_rules as rules
from ._smooth_greedy import SHARPNESS, SmoothGreedy
from .history import ChoiceHistory, Valuation


class GreedyFit(NamedTuple):
    """The learning parameters, and at them each recording's epsilon with its curvature."""

    shared: Optimum
    log_likelihood: float
    epsilons: Floats
    curvatures: Sequence[float]


def search_smooth(
    trials: ChoiceHistory,
    value: Callable[[Floats], Valuation],
    ranges: Sequence[Parameter],
    held: dict[str, float],
    *,
    n_starts: int,
    random_state: RandomState,
) -> GreedyFit:
    """Maximise the smooth rule's likelihood, solving for the epsilons at every step."""
    epsilons = np.full(trials.n_recordings, held.get("epsilon", 0.5))

    def softened(share: float) -> Objective:
        def objective(theta: Floats) -> tuple[float, Floats]:
            values, pull_back = value(theta)
            rule = SmoothGreedy(trials, values, share * SHARPNESS)
            if "epsilon" not in held:
                rule.fit_epsilons(epsilons)
            total, by_value = rule.likelihood(epsilons)
            return total, pull_back(by_value)

        return objective

    fixed = {name: number for name, number in held.items() if name != "epsilon"}
    shared = climb_smoothed(
        softened, ranges, fixed=fixed, n_starts=n_starts, random_state=random_state
    )
    rule = SmoothGreedy(trials, value(shared.vector)[0])
    curvatures = [np.nan] * len(epsilons) if "epsilon" in held else rule.fit_epsilons(epsilons)
    return GreedyFit(shared, rule.likelihood(epsilons)[0], epsilons, curvatures)


def search_exact(
    trials: ChoiceHistory,
    value: Callable[[Floats], Valuation],
    ranges: Sequence[Parameter],
    held: dict[str, float],
    *,
    n_starts: int,
    random_state: RandomState,
) -> GreedyFit:
    """Maximise the exact rule's likelihood, which depends only on how many choices were best."""
    epsilon = held.get("epsilon", np.nan)

    def tally(theta: Floats) -> Floats:
        values = value(theta)[0]
        return rules.greedy_counts(values, trials.choices, trials.owners, trials.n_recordings)

    shared = evolve(
        lambda theta: rules.best_epsilons(tally(theta), epsilon)[0],
        ranges,
        fixed=held,
        n_starts=n_starts,
        random_state=random_state,
    )
    counts = tally(shared.vector)
    total, epsilons = rules.best_epsilons(counts, epsilon)
    curvatures = [-rules.greedy_likelihood(*each)[2] for each in zip(counts, epsilons, strict=True)]
    return GreedyFit(shared, total, epsilons, curvatures)
