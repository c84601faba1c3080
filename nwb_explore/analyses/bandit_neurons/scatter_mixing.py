"""Whether a lingering previous choice could explain the scatter of exploration."""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastOne
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.bandit_neurons.mixing import (
    Condition,
    Noise,
    condition_scatter,
    mixture_null,
)
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.plots.bandit_neurons.subspace import plot_scatter_mixing

from . import _states
from ._states import HISTORY_REMOVAL, StateTrials, given_history, history_warnings
from .subspace import subspace

GLOSSARY = _states.GLOSSARY | {
    "scatter_explore": "Of explore switches: the distance to switches between the same arms, over "
    "that to trials of any third arm [ratio]",
    "scatter_mixture": "The same for pseudo-trials that mix exploit trials of the two arms [ratio]",
    "excess_scatter": "The first minus the second [ratio]",
    "p_value": "The probability that mixtures scatter as much as the explore switches "
    "[probability]",
    "excess_scatter_given_history_p_value": "The same one-sided test, once history is removed "
    "[probability]",
    "conditions": "Each ordered pair of arms that exploration switched between.",
    "last_choice": "The arm chosen on the trial before, from 0.",
    "null_scatter": "The scatter of each set of pseudo-trials [ratio]",
}

_FEWEST_SWITCHES, _FEWEST_EXPLOITS = 2, 10

_Conditions = dict[tuple[int, int], Condition]  # by the arm that was left and the arm chosen


class _Test(NamedTuple):
    """The switches, against sets of pseudo-trials."""

    conditions: _Conditions
    cycles: Ints
    noise: Noise
    n_bootstraps: int
    rng: np.random.Generator

    def run(self, points: Floats) -> tuple[pd.DataFrame, Floats]:
        """A row for each condition, and the scatter of each set over all conditions."""
        pairs = list(self.conditions.values())
        draws = mixture_null(points, pairs, self.cycles, self.noise, self.n_bootstraps, self.rng)
        table = _condition_table(points, self.conditions, draws)
        return table, np.average(draws, axis=1, weights=table["n_trials"])


@analysis(
    tasks=["bandit"],
    needs=[subspace],
    paper="ebitz-2018",
    plots=[plot_scatter_mixing],
    glossary=GLOSSARY,
    group_tests={"excess_scatter_given_history": 0.0, "excess_scatter": 0.0},
)
def scatter_mixing(
    session: Session,
    *,
    noise: Noise = "kept",
    n_bootstraps: AtLeastOne = 999,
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

    Returns
    -------
    Result
        The summary has ``scatter_explore``, ``scatter_mixture``, and their difference
        ``excess_scatter`` with its one-sided ``p_value``, and ``excess_scatter_given_history``. The
        table ``conditions`` gives both scatters for each ordered pair of arms.
    """
    chosen, points, folds = _placed_trials(session, subspace_result)
    conditions, unmatched = _find_conditions(chosen)
    test = _Test(conditions, chosen.cycles, noise, n_bootstraps, np.random.default_rng(seed))
    table, null = test.run(points)
    summary = _summary(table, null)
    summary |= _excess_given_history(test, chosen.history(folds).remove(points)[0])
    chosen.drop_trials(
        chosen.trials[unmatched], "too few such switches, or exploit trials of their arms"
    )
    return Result(
        summary,
        {"conditions": table},
        {"null_scatter": null},
        exclusions=chosen.exclusions,
        warnings=chosen.label_warnings + history_warnings(summary, "excess_scatter"),
        finding=_finding(summary),
        methods=chosen.state_words + _methods(noise, n_bootstraps),
    )


def _placed_trials(session: Session, subspace_result: str) -> tuple[StateTrials, Floats, Ints]:
    """The trials that have a position in the subspace, those positions, and their folds."""
    if len(session.arms) < 3:
        raise UnsuitableError(
            f"{session.name} has 2 arms, and mixtures of two are measured against a third."
        )
    source = subspace.stored(session, subspace_result)
    placed = source.tables["trials"]
    chosen = StateTrials.of_result(session, source)
    chosen.drop_trials(placed["fold"] < 0, f"left out of {subspace_result}")
    remaining = placed.iloc[chosen.trials]
    return chosen, np.stack(remaining["coordinates"].to_numpy()), remaining["fold"].to_numpy()


def _find_conditions(chosen: StateTrials) -> tuple[_Conditions, Bools]:
    """The ordered pairs of arms that have enough trials, and the switches of all other pairs."""
    choices, last, explore = chosen.arms, chosen.rows["last_choice"].to_numpy(), chosen.explore
    conditions, unmatched = {}, np.zeros(len(choices), dtype=bool)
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
            conditions[before, now] = pair
        else:
            unmatched |= pair.switches
    if not conditions:
        raise UnsuitableError(
            f"{chosen.name}: no two arms have {_FEWEST_EXPLOITS} exploit trials each and "
            f"{_FEWEST_SWITCHES} explore switches from one to the other, beside a third arm."
        )
    return conditions, unmatched


def _condition_table(points: Floats, conditions: _Conditions, draws: Floats) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "last_choice": before,
            "choice": now,
            "n_trials": pair.switches.sum(),
            "scatter_explore": condition_scatter(points[pair.switches], points[pair.others]),
        }
        for (before, now), pair in conditions.items()
    )
    return table.assign(scatter_mixture=draws.mean(axis=0))


def _summary(table: pd.DataFrame, null: Floats) -> dict[str, Any]:
    observed = np.average(table["scatter_explore"], weights=table["n_trials"])
    return {
        "scatter_explore": observed,
        "scatter_mixture": null.mean(),
        "excess_scatter": observed - null.mean(),
        "p_value": permutation_p(observed, null).item(),
        "n_trials": table["n_trials"].sum(),
    }


def _excess_given_history(test: _Test, points: Floats) -> dict[str, float]:
    found = _summary(*test.run(points))
    return {
        "excess_scatter_given_history": found["excess_scatter"],
        "excess_scatter_given_history_p_value": found["p_value"],
    }


def _finding(summary: dict[str, Any]) -> str:
    return (
        f"{summary['n_trials']} explore switches had a scatter of "
        f"{summary['scatter_explore']:.3f}, against {summary['scatter_mixture']:.3f} for mixtures "
        f"of the previous and present choice (p = {summary['p_value']:.3g}). Given choice and "
        f"reward history, they differed by {given_history(summary, 'excess_scatter')}."
    )


def _methods(noise: Noise, n_bootstraps: int) -> str:
    scaling = ""
    if noise == "kept":
        scaling = ", with deviations scaled by the square root of 2 to keep a real trial's variance"
    return (
        "For each ordered pair of arms, as many pseudo-trials as there were explore switches "
        "between them were made by averaging the subspace positions of two exploit trials, one of "
        f"each arm{scaling}. Scatter was the mean distance within a set over the mean distance to "
        f"trials of the other arms, and that of the switches was compared with {n_bootstraps} sets "
        "of pseudo-trials, one-sided. Each set resampled the cycles of exploring and exploiting, "
        f"and their mean was corrected for bias by the same bootstrap. {HISTORY_REMOVAL}"
    )
