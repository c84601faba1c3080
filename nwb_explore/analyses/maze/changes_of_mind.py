"""Covert changes of mind in the decoded choice."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from annotated_types import Ge
from numpy.typing import NDArray
from scipy import stats

from nwb_explore.analyses.any_task.gpfa import gpfa
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.epochs import MAZE_ALIGN
from nwb_explore.analyses.framework.ranges import OpenFraction
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.plots.maze.changes_of_mind import (
    plot_baseline_distances,
    plot_change_rates,
    plot_changes_of_mind,
    plot_crossing_rates,
    plot_forced_free_similarity,
    plot_indecision,
    plot_reaction_costs,
)
from nwb_explore.tasks.maze_classes import CLASSES

from . import _maze, _mind_neurons
from ._maze import Seconds
from ._mind_glossary import GLOSSARY
from ._mind_reactions import reaction_effects
from ._mind_search import DIRECTIONS, Search, search
from .choice_trace import choice_trace

_COMPARISONS = {
    "vacillation": ("free", "forced"),
    "switch": ("taken_switch", "untaken_switch"),
    "biasing": ("likely_change", "unlikely_change"),
}
_MIN_EXPECTED = 5


class _Rates(NamedTuple):
    """The rates of changes of mind, indexed by class, and their tests, indexed by effect."""

    by_class: pd.DataFrame
    comparisons: pd.DataFrame


@analysis(
    tasks=["maze"],
    needs=[choice_trace, gpfa],
    paper="kaufman-2015",
    plots=[
        plot_changes_of_mind,
        plot_change_rates,
        plot_baseline_distances,
        plot_crossing_rates,
        plot_forced_free_similarity,
        plot_reaction_costs,
        plot_indecision,
    ],
    glossary=GLOSSARY,
    group_tests={"free_minus_forced": 0.0, "replanning_cost": 0.0, "hesitation_cost": 0.0},
)
def changes_of_mind(
    session: Session,
    *,
    choice_trace_result: str = "choice-trace",
    search_from: Seconds = _maze.SETTLED,
    likelihood_ratio: Annotated[float, Ge(1)] = 10.0,
    confidence: OpenFraction = 0.95,
    n_permutations: int = 999,
    seed: int = 0,
) -> Result:
    """Find trials whose decoded choice swung from one side to the other, and what went with that.

    Parameters
    ----------
    choice_trace_result
        The result that holds the traces.
    search_from
        Consider bins from this many seconds after maze onset.
    likelihood_ratio
        How many times likelier a point must be under one forced side than under the other.
    confidence
        The coverage of the Wilson intervals; the paper draws 0.68.
    n_permutations
        Draws from the null for firing rates around crossings; 0 skips that test.
    seed
        Seeds those draws.

    Returns
    -------
    Result
        ``free_rate`` and ``forced_rate`` are the shares of trials with a change of mind, and each
        ``*_cost`` is a difference in reaction time. The table ``trials`` has each verdict,
        ``crossings`` their times, and ``rates`` and ``comparisons`` the classes' rates and tests.
    """
    chosen, trace, fit = _select(session, choice_trace_result, search_from)
    found = search(chosen, trace, fit, search_from, likelihood_ratio)
    rates = _rates(found.analyzed, confidence)
    reactions = reaction_effects(found.trials)
    units, rng = fit.arrays["units"], np.random.default_rng(seed)
    tables = {
        "trials": reactions.trials,
        "rates": rates.by_class.reset_index(),
        "comparisons": rates.comparisons.reset_index(),
        "crossings": found.crossings,
        "traces": _changed_traces(found),
        "distances": _mind_neurons.distance_distributions(found),
        **_mind_neurons.firing_at_crossings(session, found, units, n_permutations, rng),
        "similarity": _mind_neurons.similarity_by_family(session, found, units),
        "reaction_times": reactions.groups,
    }
    similarity = _mind_neurons.summarize_similarity(tables["similarity"])
    summary = _summary(found, rates) | similarity | reactions.summary
    return Result(
        summary,
        _maze.filled(tables),
        _arrays(found, trace),
        exclusions=chosen.exclusions,
        warnings=_warnings(found, rates, summary, tables["distances"]) + trace.warnings,
        finding=_finding(rates, summary),
        methods=_methods(found, trace, fit, search_from, likelihood_ratio, confidence),
    )


def _select(session: Session, name: str, search_from: float) -> tuple[Selection, Result, Result]:
    """The decoded trials that last long enough to search, their trace, and its GPFA."""
    chosen = Selection(session)
    if missing := [role for role in (MAZE_ALIGN, "choice") if role not in session.trials]:
        raise UnsuitableError(
            f"{session.name} has no {listing(missing)}. Map these under trials.columns."
        )
    trace = choice_trace.stored(session, name)
    fit = gpfa.stored(session, trace.parameters["gpfa_result"])
    decoded, min_delay = trace.tables["trials"], trace.parameters["min_delay"]
    chosen.drop_trials(decoded["label"] < 0, f'left out of "{name}"')
    _check_trace(trace, chosen)
    chosen.drop_trials(~decoded["long_delay"], f"no delay of {min_delay:g} s or more")
    chosen.drop_trials(decoded["final_time"] < search_from, f"no bin after {search_from:g} s")
    return chosen, trace, fit


def _check_trace(trace: Result, chosen: Selection) -> None:
    label, align = trace.parameters["label"], trace.summary["align"]
    events, onsets = (chosen.column(name).iloc[chosen.trials] for name in (align, MAZE_ALIGN))
    if label != "choice" or not np.array_equal(events, onsets):
        raise InputError(
            f'"{trace.name}" decodes {label} around {align}. '
            f"Changes of mind need a trace of choice from latents aligned to {MAZE_ALIGN}."
        )


def _rates(trials: pd.DataFrame, confidence: float) -> _Rates:
    changed = {name: trials["change_of_mind"][trials["trial_class"] == name] for name in CLASSES}
    by_class = pd.DataFrame(
        {"trial_class": name, "n_changes": hits.sum(), **_maze.proportion(hits, "rate", confidence)}
        for name, hits in changed.items()
    )
    comparisons = pd.DataFrame(
        {
            "effect": effect,
            "trial_class": name,
            "control_class": control,
            **_compare(changed[name], changed[control]),
        }
        for effect, (name, control) in _COMPARISONS.items()
    )
    return _Rates(by_class.set_index("trial_class"), comparisons.set_index("effect"))


def _compare(first: pd.Series, second: pd.Series) -> dict[str, float]:
    counts = np.array([[hits.sum(), (~hits).sum()] for hits in (first, second)])
    if not counts.sum(axis=1).all():
        return dict.fromkeys(("chi_squared", "p_value", "fisher_p_value", "least_expected"), np.nan)
    statistic, p_value = 0.0, 1.0  # where every trial has the same verdict
    if counts.sum(axis=0).all():
        test = stats.chi2_contingency(counts, correction=False)
        statistic, p_value = test.statistic, test.pvalue
    return {
        "chi_squared": statistic,
        "p_value": p_value,
        "fisher_p_value": stats.fisher_exact(counts).pvalue,
        "least_expected": stats.contingency.expected_freq(counts).min(),
    }


def _changed_traces(found: Search) -> pd.DataFrame:
    changed = found.bins["trial"].isin(found.crossings["trial"])
    return found.bins.loc[changed, ["trial", "time", "decision_value"]]


def _summary(found: Search, rates: _Rates) -> dict[str, Any]:
    rate, vacillations = rates.by_class["rate"], found.kinds["free"]["direction"].value_counts()
    return {
        "n_changes": found.trials["change_of_mind"].sum(),
        "n_trials": len(found.analyzed),
        "free_rate": rate["free"],
        "forced_rate": rate["forced"],
        "free_minus_forced": rate["free"] - rate["forced"],
        **{f"{effect}_p_value": p for effect, p in rates.comparisons["p_value"].items()},
        **{f"n_{direction}": vacillations.get(direction, 0) for direction in DIRECTIONS},
    }


def _arrays(found: Search, trace: Result) -> dict[str, NDArray[Any]]:
    return {
        "forced_mean": trace.arrays["forced_mean"],
        "forced_sd": trace.arrays["forced_sd"],
        "times": np.unique(found.bins["time"]),
    }


def _warnings(
    found: Search, rates: _Rates, summary: dict[str, Any], distances: pd.DataFrame
) -> list[str]:
    untested = [
        name.removesuffix("_p_value")
        for name, value in summary.items()
        if name.endswith("_p_value") and np.isnan(value)
    ]
    sparse = rates.comparisons.index[rates.comparisons["least_expected"] < _MIN_EXPECTED].tolist()
    warnings = []
    if untested:
        warnings.append(f"Too few trials to test: {listing(untested)}.")
    if sparse:
        warnings.append(
            f"Under five trials are expected in a cell of the {listing(sparse)} comparison; prefer "
            "its fisher_p_value."
        )
    if blind := found.searched["log_likelihood_ratio"].isna().mean():
        warnings.append(f"{blind:.1%} of the bins had too few forced trials to be judged against.")
    if distances.empty:
        warnings.append("The latents begin after the baseline, so there are no distances.")
    return warnings


def _finding(rates: _Rates, summary: dict[str, Any]) -> str:
    rate, n_trials = rates.by_class["rate"], rates.by_class["n_trials"]
    shares = " and ".join(
        f"{rate[name]:.1%} of {counted(n_trials[name], f'{name} trial')}"
        for name in _COMPARISONS["vacillation"]
        if n_trials[name]
    )
    overall = f"{summary['n_changes']} of {counted(summary['n_trials'], 'trial')}"
    p_value = summary["vacillation_p_value"]
    test = "" if np.isnan(p_value) else f" (p = {p_value:.2g})"
    return f"A change of mind was detected on {shares or overall}{test}."


def _methods(
    found: Search, trace: Result, fit: Result, search_from: float, ratio: float, confidence: float
) -> str:
    opening = "A"
    if found.analyzed["delay"].notna().any():
        opening = f"On trials with delays of at least {trace.parameters['min_delay']:g} s, a"
    return (
        f"{opening} change of mind required, from {search_from:g} s after maze onset until "
        f"{fit.summary['window_stop']:g} s relative to {fit.summary['end']}, a change in the sign "
        f"of the decoded choice, a point {ratio:g} times likelier under a Gaussian fitted to "
        "forced left trials than under that of forced right trials, and a point with the opposite "
        "ratio. Gaussians were fitted in each bin, and pooled from "
        f"{trace.parameters['pool_from']:g} s. A forced trial was judged by the classifier and "
        f"Gaussians of the fold that left it out. Rates have {confidence:.0%} Wilson intervals and "
        "were compared by chi-squared tests, and reaction times by Mann-Whitney U tests. The rule "
        "is conservative, and misses most brief reversals."
    )
