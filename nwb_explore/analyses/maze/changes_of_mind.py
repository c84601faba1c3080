"""Covert changes of mind in the decoded choice."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from nwb_explore.analyses.any_task.gpfa import gpfa
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.epochs import MAZE_ALIGN
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.maze.choice_trace import changes_mind, sign_changes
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

from . import _maze, _mind_neurons, _mind_reactions
from ._mind_glossary import GLOSSARY
from .choice_trace import choice_trace

_COMPARISONS = {
    "vacillation": ("free", "forced"),
    "switch": ("taken_switch", "untaken_switch"),
    "biasing": ("likely_change", "unlikely_change"),
}
_DIRECTIONS = np.array(["right_to_left", "left_to_right"])
_RESPONSE_DELAY = 0.35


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
    search_from: float = _maze.SETTLED,
    likelihood_ratio: float = 10.0,
    confidence: float = 0.95,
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
    """
    if not (likelihood_ratio >= 1 and 0 < confidence < 1):
        raise InputError(
            f"likelihood_ratio ({likelihood_ratio}) must be at least 1, and confidence "
            f"({confidence}) between 0 and 1."
        )
    if np.isnan(search_from):
        raise InputError("search_from must be a number of seconds.")
    chosen, roles = Selection(session), session.trials
    if missing := [role for role in (MAZE_ALIGN, "choice") if role not in roles]:
        raise UnsuitableError(
            f"{session.name} has no {listing(missing)}. Map these under trials.columns."
        )
    trace = choice_trace.stored(session, choice_trace_result)
    fit = gpfa.stored(session, trace.parameters["gpfa_result"])
    decoded = trace.tables["trials"]
    chosen.drop_trials(decoded["label"] < 0, f'left out of "{choice_trace_result}"')
    rows = chosen.trials
    _check_trace(trace, roles.iloc[rows], chosen.column(trace.summary["align"]).iloc[rows])
    min_delay = trace.parameters["min_delay"]
    chosen.drop_trials(~decoded["long_delay"], f"no delay of {min_delay:g} s or more")
    chosen.drop_trials(decoded["final_time"] < search_from, f"no bin after {search_from:g} s")

    bins = trace.tables["outputs"][["trial", "time", "decision_value", "log_likelihood_ratio"]]
    latents = fit.tables["latents"]
    latents = latents[latents["trial"].isin(rows)]
    column = "causal_latents" if trace.parameters["causal"] else "latents"
    bins = bins.assign(distance=_mind_neurons.baseline_distances(bins, np.stack(latents[column])))
    trials = decoded.loc[:, :"favored_side"].assign(
        choice=decoded["label"], analyzed=chosen.spread(np.ones(len(chosen.trials), bool), False)
    )
    searched = bins[(bins["time"] >= search_from) & bins["trial"].isin(chosen.trials)]
    found, crossings = _search(searched, chosen.trials, likelihood_ratio)
    last = crossings.groupby("trial").last().reindex(trials["trial"])
    half_bin = fit.summary["bin_size"] / 2
    moments = np.full(len(trials), _mind_reactions.INDECISION_TIME)
    moments[decoded["final_time"] + half_bin < moments - 1e-9] = np.nan
    trials = trials.assign(
        change_of_mind=chosen.spread(found["change_of_mind"], False),
        n_crossings=chosen.spread(found["n_crossings"], 0),
        crossing_time=last["time"].to_numpy(dtype=float),
        direction=last["direction"].fillna("").to_numpy(),
        value_at_change=_value_by(bins, trials["change_time"].to_numpy(), half_bin),
        early_value=_value_by(bins, moments, half_bin) * (2 * trials["choice"] - 1),
    )
    reactions, reaction_times, groups = _mind_reactions.reaction_effects(trials)
    trials = trials.assign(
        reaction_group=groups, in_regression=_mind_reactions.in_regression(trials, groups)
    )

    analyzed = trials[trials["analyzed"]]
    changed = {
        name: analyzed["change_of_mind"][analyzed["trial_class"] == name] for name in CLASSES
    }
    rates = {name: _maze.proportion(hits, "rate", confidence) for name, hits in changed.items()}
    tests = {
        name: _compare(*(changed[each] for each in pair)) for name, pair in _COMPARISONS.items()
    }
    kinds = {
        "free": analyzed[analyzed["trial_class"] == "free"],
        "biasing": analyzed[
            (analyzed["change_kind"] == "biasing") & (analyzed["change_timing"] == "mid_delay")
        ],
    }
    rng, units = np.random.default_rng(seed), fit.arrays["units"]
    firing = {
        kind: _mind_neurons.rates_at_crossings(session, members, units, n_permutations, rng)
        for kind, members in kinds.items()
    }
    strayed = searched["trial"][
        (searched["decision_value"] > 0) != trials["choice"].to_numpy()[searched["trial"]]
    ]
    steady = analyzed[(analyzed["delay"] >= _RESPONSE_DELAY) & ~analyzed["trial"].isin(strayed)]
    similarity = _stacked(
        "maze_family",
        (
            (family, _mind_neurons.response_similarity(session, members, units))
            for family, members in steady.groupby(_maze.families(roles))
        ),
    )
    tables = {
        "trials": trials,
        "rates": pd.DataFrame(
            {"trial_class": name, "n_changes": changed[name].sum(), **row}
            for name, row in rates.items()
        ),
        "comparisons": pd.DataFrame(
            {"effect": name, "trial_class": pair[0], "control_class": pair[1], **tests[name]}
            for name, pair in _COMPARISONS.items()
        ),
        "crossings": crossings,
        "traces": bins.loc[
            bins["trial"].isin(crossings["trial"]), ["trial", "time", "decision_value"]
        ],
        "distances": _mind_neurons.distance_distributions(bins, searched, crossings, kinds),
        "unit_rates": _stacked("kind", ((kind, table) for kind, (table, _) in firing.items())),
        "rate_levels": pd.DataFrame(
            {"kind": kind, **row} for kind, (_, row) in firing.items() if row
        ),
        "similarity": similarity,
        "reaction_times": reaction_times,
    }
    free, forced = rates["free"], rates["forced"]
    vacillations = kinds["free"]["direction"].value_counts()
    summary = {
        "n_changes": trials["change_of_mind"].sum(),
        "n_trials": len(analyzed),
        "free_rate": free["rate"],
        "forced_rate": forced["rate"],
        "free_minus_forced": free["rate"] - forced["rate"],
        **{f"{name}_p_value": test["p_value"] for name, test in tests.items()},
        **{f"n_{direction}": vacillations.get(direction, 0) for direction in _DIRECTIONS},
        **_mind_neurons.summarize_similarity(similarity),
        **reactions,
    }
    unknown = [
        name.removesuffix("_p_value")
        for name, v in summary.items()
        if "p_value" in name and np.isnan(v)
    ]
    sparse = [name for name, test in tests.items() if test["least_expected"] < 5]
    blind = searched["log_likelihood_ratio"].isna().mean()
    concerns = {
        f"Too few trials to test: {listing(unknown)}.": unknown,
        f"Under five trials are expected in a cell of the {listing(sparse)} comparison; prefer its "
        "fisher_p_value.": sparse,
        f"{blind:.1%} of the bins had too few forced trials to be judged against.": blind,
        "The latents begin after the baseline, so there are no distances.": tables[
            "distances"
        ].empty,
    }
    shares = " and ".join(
        f"{rates[name]['rate']:.1%} of {counted(rates[name]['n_trials'], f'{name} trial')}"
        for name in _COMPARISONS["vacillation"]
        if rates[name]["n_trials"]
    )
    timed = analyzed["delay"].notna().any()
    return Result(
        summary,
        {name: table for name, table in tables.items() if len(table)},
        {name: trace.arrays[name] for name in ("forced_mean", "forced_sd")}
        | {"times": np.unique(bins["time"])},
        exclusions=chosen.exclusions,
        warnings=[concern for concern, holds in concerns.items() if holds] + list(trace.warnings),
        finding="A change of mind was detected on "
        + (shares or f"{summary['n_changes']} of {counted(len(analyzed), 'trial')}")
        + ("." if "vacillation" in unknown else f" (p = {tests['vacillation']['p_value']:.2g})."),
        methods=(f"On trials with delays of at least {min_delay:g} s, a" if timed else "A")
        + f" change of mind required, from {search_from:g} s after maze onset until "
        f"{fit.summary['window_stop']:g} s relative to {fit.summary['end']}, a change in the sign "
        "of the decoded choice, a point "
        f"{likelihood_ratio:g} times likelier under a Gaussian fitted to "
        "forced left trials than under that of forced right trials, and a point with the opposite "
        "ratio. Gaussians were fitted in each bin, and pooled from "
        f"{trace.parameters['pool_from']:g} s. A forced trial was judged by the classifier and "
        f"Gaussians of the fold that left it out. Rates have {confidence:.0%} Wilson intervals and "
        "were compared by chi-squared tests, and reaction times by Mann-Whitney U tests. The rule "
        "is conservative, and misses most brief reversals.",
    )


def _check_trace(trace: Result, trials: pd.DataFrame, events: pd.Series) -> None:
    if trace.parameters["label"] != "choice" or not np.array_equal(events, trials[MAZE_ALIGN]):
        raise InputError(
            f'"{trace.name}" decodes {trace.parameters["label"]} around {trace.summary["align"]}. '
            f"Changes of mind need a trace of choice from latents aligned to {MAZE_ALIGN}."
        )


def _search(bins: pd.DataFrame, rows: Ints, ratio: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each trial's verdict, and every crossing of those that changed."""
    names = ("time", "decision_value", "log_likelihood_ratio", "distance")
    verdicts, crossings = [], []
    for trial, time, value, log_ratio, distance in zip(
        rows, *(_maze.by_trial(bins, name, rows) for name in names), strict=True
    ):
        before, changed = sign_changes(value), changes_mind(value, log_ratio, ratio)
        verdicts.append((changed, len(before)))
        for i in before if changed else ():
            when = time[i] + (time[i + 1] - time[i]) * value[i] / (value[i] - value[i + 1])
            crossings.append(
                (trial, when, _DIRECTIONS[int(value[i + 1] > 0)], *distance[i : i + 2])
            )
    columns = ["trial", "time", "direction", "distance_before", "distance_after"]
    return (
        pd.DataFrame(verdicts, columns=["change_of_mind", "n_crossings"]),
        pd.DataFrame(crossings, columns=columns),
    )


def _value_by(bins: pd.DataFrame, moments: Floats, half_bin: float) -> Floats:
    """Each trial's value in the last bin that had ended by its moment."""
    ended = bins[bins["time"] + half_bin <= moments[bins["trial"]] + 1e-9]
    return ended.groupby("trial")["decision_value"].last().reindex(range(len(moments))).to_numpy()


def _compare(first: pd.Series, second: pd.Series) -> dict[str, float]:
    counts = np.array([[hits.sum(), (~hits).sum()] for hits in (first, second)])
    if not counts.sum(axis=1).all():
        return dict.fromkeys(("chi_squared", "p_value", "fisher_p_value", "least_expected"), np.nan)
    differ = counts.sum(axis=0).all()
    statistic, p_value = (
        stats.chi2_contingency(counts, correction=False)[:2] if differ else (0.0, 1.0)
    )
    return {
        "chi_squared": statistic,
        "p_value": p_value,
        "fisher_p_value": stats.fisher_exact(counts).pvalue,
        "least_expected": stats.contingency.expected_freq(counts).min(),
    }


def _stacked(name: str, tables: Iterable[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    filled = [table.assign(**{name: key}) for key, table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
