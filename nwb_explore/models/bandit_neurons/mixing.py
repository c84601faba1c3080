"""Pseudo-trials that mix the activity of two choices."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.bootstrap import bootstrap_rows

from .subspace import scatter_index

Noise = Literal["kept", "averaged"]


class Condition(NamedTuple):
    """The trials that bear on switches from one arm to another."""

    switches: Bools  # the explore trials that made this switch
    first: Bools  # exploit trials of the arm that was left
    second: Bools  # exploit trials of the arm that was chosen
    others: Bools  # all trials of any third arm


def pseudo_trials(
    first: Floats, second: Floats, size: int, noise: Noise, rng: np.random.Generator
) -> Floats:
    """Average random pairs of points, one from each set.

    A plain average has half the variance of a real trial, and would cluster better than any real
    mixture could. ``kept`` scales the deviations back up.
    """
    center = (first.mean(axis=0) + second.mean(axis=0)) / 2
    from_first = first[bootstrap_rows(len(first), size, rng)]
    from_second = second[bootstrap_rows(len(second), size, rng)]
    averages = (from_first + from_second) / 2
    return center + (averages - center) * (np.sqrt(2) if noise == "kept" else 1)


def condition_scatter(points: Floats, others: Floats) -> float:
    """The points' mean scatter index: distance to each other over distance to ``others``."""
    within = cdist(points, points).sum(axis=1) / (len(points) - 1)
    return float(scatter_index(within, cdist(points, others).mean(axis=1)).mean())


def mixture_null(
    points: Floats,
    conditions: list[Condition],
    cycles: Ints,
    noise: Noise,
    n_bootstraps: int,
    rng: np.random.Generator,
) -> Floats:
    """The scatter of sets of pseudo-trials, bootstraps x conditions.

    The recording's cycles of exploring and exploiting are a sample too, so each set resamples
    them: once for all conditions, whose errors go together because they share their trials.
    """

    def scatters(rows: Ints) -> list[float]:
        found = []
        for switches, *sides in conditions:
            # A resample can miss an arm that was seldom exploited, which then keeps its trials.
            first, second, others = (
                points[rows[side[rows]]] if side[rows].any() else points[side] for side in sides
            )
            mixed = pseudo_trials(first, second, int(switches.sum()), noise, rng)
            found.append(condition_scatter(mixed, others))
        return found

    everything = np.arange(len(points))
    members = [everything[cycles == cycle] for cycle in np.unique(cycles)]
    picks = bootstrap_rows(len(members), (n_bootstraps, len(members)), rng)
    draws = np.array([scatters(np.concatenate([members[i] for i in pick])) for pick in picks])
    plain = np.mean([scatters(everything) for _ in range(n_bootstraps)], axis=0)
    # A few runs span less of the drift than the switches do, as a resample spans less than the
    # runs. The bootstrap's estimate of that bias is taken off.
    bias = draws.mean(axis=0) - plain
    return draws - draws.mean(axis=0) + plain - bias
