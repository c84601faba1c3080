"""Whether a lingering previous choice could explain the scatter of exploration."""

from itertools import permutations

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.bandit_neurons.mixing import (
    Condition,
    Noise,
    condition_scatter,
    mixture_null,
)
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.plots.bandit_neurons.subspace import plot_scatter_mixing

from . import _states
from ._states import StateTrials
from .subspace import subspace

GLOSSARY = _states.GLOSSARY | {
    "scatter_explore": "Of explore switches: the distance to switches between the same arms, over "
    "that to trials of any third arm [ratio]",
    "scatter_mixture": "The same for pseudo-trials that mix exploit trials of the two arms [ratio]",
    "excess_scatter": "The first minus the second [ratio]",
    "p_value": "The probability that mixtures scatter as much as the explore switches "
    "[probability]",
    "conditions": "Each ordered pair of arms that exploration switched between.",
    "last_choice": "The arm chosen on the trial before, from 0.",
    "null_scatter": "The scatter of each set of pseudo-trials [ratio]",
}

_FEWEST_SWITCHES, _FEWEST_EXPLOITS = 2, 10


@analysis(
    tasks=["bandit"],
    needs=[subspace],
    paper="ebitz-2018",
    plots=[plot_scatter_mixing],
    glossary=GLOSSARY,
    group_tests={"excess_scatter": 0.0},
)
def scatter_mixing(
    session: Session,
    *,
    noise: Noise = "kept",
    n_bootstraps: int = 999,
    subspace_result: str = "subspace",
    seed: int = 0,
) -> Result:
    """Compare explore switches with pseudo-trials that mix the previous and the present choice.

    Parameters
    ----------
    noise
        Give pseudo-trials the variance of real trials, or average it down as the paper does.
    n_bootstraps
        The number of sets of pseudo-trials.
    subspace_result
        The result that holds each trial's position.
    seed
        Seeds the pseudo-trials.
    """
    if n_bootstraps < 1:
        raise InputError("n_bootstraps is 0, and must be at least 1.")
    if len(session.arms) < 3:
        raise UnsuitableError(
            f"{session.name} has 2 arms, and mixtures of two are measured against a third."
        )
    source = subspace.stored(session, subspace_result)
    placed = source.tables["trials"]
    chosen = StateTrials(session, source.parameters["hmm_result"])
    chosen.drop_trials(placed["fold"] < 0, f"left out of {subspace_result}")
    points = np.stack(placed["coordinates"].to_numpy())[chosen.trials]
    choices, last, explore = chosen.arms, chosen.rows["last_choice"].to_numpy(), chosen.explore

    pairs, unmatched = {}, np.zeros(len(points), dtype=bool)
    for before, now in permutations(np.unique(choices), 2):
        pair = Condition(
            switches=explore & (last == before) & (choices == now),
            first=~explore & (choices == before),
            second=~explore & (choices == now),
            others=(choices != before) & (choices != now),
        )
        if (
            pair.switches.sum() >= _FEWEST_SWITCHES
            and min(pair.first.sum(), pair.second.sum()) >= _FEWEST_EXPLOITS
            and pair.others.any()
        ):
            pairs[before, now] = pair
        else:
            unmatched |= pair.switches
    if not pairs:
        raise UnsuitableError(
            f"{session.name}: no two arms have {_FEWEST_EXPLOITS} exploit trials each and "
            f"{_FEWEST_SWITCHES} explore switches from one to the other, beside a third arm."
        )
    rng = np.random.default_rng(seed)
    draws = mixture_null(points, list(pairs.values()), chosen.cycles, noise, n_bootstraps, rng)
    chosen.drop_trials(
        chosen.trials[unmatched], "too few such switches, or exploit trials of their arms"
    )
    conditions = pd.DataFrame(
        {
            "last_choice": before,
            "choice": now,
            "n_trials": pair.switches.sum(),
            "scatter_explore": condition_scatter(points[pair.switches], points[pair.others]),
        }
        for (before, now), pair in pairs.items()
    ).assign(scatter_mixture=draws.mean(axis=0))
    sizes = conditions["n_trials"]
    observed, null = (
        np.average(conditions["scatter_explore"], weights=sizes),
        np.average(draws, axis=1, weights=sizes),
    )
    p_value = permutation_p(observed, null).item()
    return Result(
        {
            "scatter_explore": observed,
            "scatter_mixture": null.mean(),
            "excess_scatter": observed - null.mean(),
            "p_value": p_value,
            "n_trials": sizes.sum(),
        },
        {"conditions": conditions},
        {"null_scatter": null},
        exclusions=chosen.exclusions,
        finding=f"{sizes.sum()} explore switches had a scatter of {observed:.3f}, against "
        f"{null.mean():.3f} for mixtures of the previous and present choice (p = {p_value:.3g}).",
        methods="For each ordered pair of arms, as many pseudo-trials as there were explore "
        "switches between them were made by averaging the subspace positions of two exploit "
        "trials, one of each arm"
        + (
            ", with deviations scaled by the square root of 2 to keep a real trial's variance"
            * (noise == "kept")
        )
        + ". Scatter was the mean distance within a set over the mean distance to trials of the "
        f"other arms, and that of the switches was compared with {n_bootstraps} sets of "
        "pseudo-trials, one-sided. Each set resampled the cycles of exploring and exploiting, and "
        "their mean was corrected for bias by the same bootstrap.",
    )
