"""Decoding from a pseudo-population, within and across conditions and across time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats
from nwb_explore.models.population.pseudopopulation import (
    CONDITION,
    LABEL,
    PopulationClassifier,
    PseudoPopulation,
    Recording,
    generalization,
)
from nwb_explore.models.stats.nulls import NULL_WORDS, Null, permutation_p, usable_null
from nwb_explore.plots.any_task.population import (
    plot_decoding_across_conditions,
    plot_decoding_across_time,
    plot_population_accuracy,
)

from . import _population
from ._levels import Factor

GLOSSARY = _population.GLOSSARY | {
    "balanced_accuracy": "Accuracy of a decoder trained on all conditions [fraction]",
    "within_accuracy": "Accuracy on the condition that a decoder was trained on [fraction]",
    "across_accuracy": "Accuracy on the conditions that it was not trained on [fraction]",
    "within_p_value": "The p value of within_accuracy, from permuting the label [probability]",
    "across_p_value": "The larger of across_label_p_value and the p value from giving each unit a "
    "random sign in each condition [probability]",
    "across_label_p_value": "The p value of across_accuracy, from permuting the label "
    "[probability]",
    "difference_p_value": "The p value of within less across, from permuting the condition "
    "[probability]",
    "null_accuracy": "Mean accuracy with the label permuted [fraction]",
    "trials_per_cell": "Pseudo-trials drawn of each combination of levels.",
    "n_drawn_units": "The units in each pseudo-population.",
    "accuracy": "Accuracy in each bin.",
    "test": "pooled: trained on all conditions; within or across: trained on one.",
    "accuracy.balanced_accuracy": "The mean over pseudo-populations [fraction]",
    "standard_deviation": "The spread between pseudo-populations, which share their data "
    "[fraction]",
    "null_high": "The 95th percentile of accuracy under the null [fraction]",
    "corrected_p_value": "The p value against the null's best bin [probability]",
    "classes": "The classes of the label.",
    "conditions": "The conditions.",
    "across_conditions": "Training x test condition: accuracy in the whole window [fraction]",
    "across_time": "Training x test bin: accuracy of the decoder of all conditions [fraction]",
    "weights": "Classes x units: the mean decoder of the whole window and all conditions [s]",
    "intercepts": "Classes; the highest of weights @ rates + intercepts wins (rates centered, if "
    "they were).",
}

_NAMES = {
    "ridge": "a ridge classifier of standardized rates, whose penalty was the number of units",
    "logistic": "logistic regression on standardized rates (C = 1)",
    "svm": "a linear support vector machine on standardized rates (squared hinge, C = 1)",
    "gaussian": "a Gaussian classifier with a pooled covariance",
}
_KEYS = {
    "pooled": ("balanced_accuracy", "p_value"),
    "within": ("within_accuracy", "within_p_value"),
    "across": ("across_accuracy", "across_p_value"),
}
_NOTABLE_BIAS = 0.05


@analysis(
    needs=_population.NEEDS,
    paper="jahn-2024",
    plots=[plot_population_accuracy, plot_decoding_across_conditions, plot_decoding_across_time],
    glossary=GLOSSARY,
    across=True,
)
def population_decode(
    sessions: Sequence[Session],
    *,
    label: str | None = None,
    label_bins: int | None = None,
    condition: str | None = None,
    condition_bins: int | None = None,
    balance: str | None = None,
    balance_bins: int | None = None,
    circular: Sequence[str] = (),
    align: str | None = None,
    window: tuple[float, float] = (-0.2, 0.6),
    bin_size: float | None = 0.2,
    classifier: PopulationClassifier = "ridge",
    center_conditions: bool = False,
    independent_units: bool = False,
    min_trials: int = 10,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_units: int | None = None,
    n_folds: int = 5,
    n_resamples: int = 20,
    n_permutations: int = 199,
    null: Null = "runs",
    seed: int = 0,
) -> Result:
    """Decode from the units of all the recordings together, across conditions and across time.

    Parameters
    ----------
    label
        The column to decode, or RESULT.COLUMN. By default the choice or the sequence; for the
        template task, the chosen value, with the estimated template as the condition.
    label_bins
        Cut a numeric label into this many quantiles, or equal arcs if it is circular. By default,
        a continuous column is cut at its median and a circular one into three arcs.
    condition
        Train on each level of this column, and test on the same level and on the others.
    condition_bins
        The same as label_bins, for the condition.
    balance
        A further column, whose levels get equal weight in every class.
    balance_bins
        The same as label_bins, for that column.
    circular
        Columns in radians, beside those that the task or a result declares so.
    align
        The column of event times; by default one that suits the task.
    window
        Start and end, in seconds from the event.
    bin_size
        Seconds. The summary describes the mean rate over all the bins.
    classifier
        Ridge is much the fastest; the paper used an SVM.
    center_conditions
        Subtract each condition's mean training rates, so that a shift of all its classes together
        does not count against generalization.
    independent_units
        Give every unit a trial of its own, as in the paper, which removes noise correlations.
    min_trials
        Leave out a recording with fewer trials than this in any combination of levels.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    n_units
        Draw this many units for each pseudo-population, to compare areas; by default all.
    n_folds
        The number of stretches of time into which each cell's trials are split.
    n_resamples
        The number of pseudo-populations.
    n_permutations
        Draws from each null; 0 skips the tests.
    null
        Permute the runs of a column, shift it circularly, or shuffle it. Shuffling is valid only
        when trials are independent.
    seed
        Seeds the pseudo-populations and the nulls.
    """
    if not 2 <= n_folds <= min_trials or n_resamples < 1:
        raise InputError(
            f"n_folds ({n_folds}) must be from 2 to min_trials ({min_trials}), and n_resamples "
            f"({n_resamples}) at least 1."
        )
    if label is None and _population.common_task(sessions) == "template":
        label, condition = "template-model.chosen_value", condition or _population.TEMPLATE
    label = label or _population.default_label(sessions)
    data = _population.gather(
        sessions,
        (
            Factor("condition", condition, condition_bins),
            Factor("label", label, label_bins),
            Factor("balance", balance, balance_bins),
        ),
        circular=circular,
        align=align,
        window=window,
        bin_size=bin_size,
        min_trials=min_trials,
        where=where,
        units=units,
    )
    total = len(data.tables["units"])
    if n_units is not None and not 1 <= n_units <= total:
        raise InputError(
            f"n_units is {n_units}, and must be from 1 to the {total} units that are usable."
        )
    n_trials = min(int(recording.sizes(data.shape).min()) for recording in data.recordings)
    population = PseudoPopulation(
        data.shape, n_trials, n_folds, n_units, classifier, independent_units, center_conditions
    )
    # The whole window rides along as a last bin.
    whole = [replace(r, rates=r.rates.mean(axis=1, keepdims=True)) for r in data.recordings]
    recordings = [
        replace(r, rates=np.concatenate([r.rates, w.rates], axis=1))
        for r, w in zip(data.recordings, whole, strict=True)
    ]
    rng, label_rng, condition_rng, sign_rng = np.random.default_rng(seed).spawn(4)
    draws = [population.decode(recordings, rng, across_time=True) for _ in range(n_resamples)]
    accuracy = np.stack([draw.accuracy for draw in draws], axis=2)
    resampled = generalization(accuracy.diagonal(axis1=-2, axis2=-1))
    observed = {test: values.mean(axis=0) for test, values in resampled.items()}
    permuted, words = _null(population, recordings, LABEL, null, n_permutations, label_rng)
    nulls = {test: [values] for test, values in permuted.items()}
    if condition and n_permutations:
        # Two strong codes overlap by chance more than noise does, so transfer must beat that too.
        unrelated = [
            population.unrelated_accuracy(recordings, sign_rng)
            for _ in progress(range(n_permutations), "Flipping signs")
        ]
        nulls["across"].append(generalization(np.stack(unrelated, axis=2))["across"])

    summary: dict[str, Any] = {}
    for test, values in observed.items():
        key, p_key = _KEYS[test]
        p_value = np.max([permutation_p(values[-1], each[:, -1]) for each in nulls[test]])
        summary |= {key: values[-1], p_key: p_value}
    summary |= {
        "chance": 1 / data.shape[LABEL],
        "null_accuracy": pd.Series(permuted["pooled"][:, -1]).mean(),
    }
    arrays = {
        "classes": data.levels[LABEL],
        "across_time": accuracy[0].mean(axis=(0, 1))[:-1, :-1],
        "weights": np.mean([draw.weights[-1].T for draw in draws], axis=0),
        "intercepts": np.mean([draw.intercepts[-1] for draw in draws], axis=0),
    }
    tests = [f"The procedure was repeated on {n_permutations} relabelings, made by {words}."]
    if condition:
        mixed, words = _null(population, whole, CONDITION, null, n_permutations, condition_rng)
        loss = observed["within"][-1] - observed["across"][-1]
        summary["difference_p_value"] = permutation_p(
            loss, (mixed["within"] - mixed["across"])[:, 0]
        )
        summary["across_label_p_value"] = permutation_p(
            observed["across"][-1], permuted["across"][:, -1]
        )
        arrays["conditions"] = data.levels[CONDITION]
        arrays["across_conditions"] = accuracy[1:, :, :, -1, -1].mean(axis=2)
        tests.append(
            "Accuracy across conditions also had to exceed that with each unit's response given a "
            f"random sign in each condition. For the loss across conditions, {condition} was "
            f"relabeled instead, by {words}."
        )
    summary |= data.summary | {"n_drawn_units": n_units or total, "trials_per_cell": n_trials}
    return Result(
        summary,
        {"accuracy": _time_course(data.times, resampled, nulls), **data.tables},
        arrays,
        exclusions=data.exclusions,
        warnings=[*data.warnings, *_warnings(summary, permuted["pooled"][:, -1])],
        finding=_finding(summary),
        methods=" ".join(
            [data.methods, _methods(population, n_resamples), *(tests if n_permutations else ())]
        ),
    )


def _null(
    population: PseudoPopulation,
    recordings: Sequence[Recording],
    factor: int,
    null: Null,
    n_permutations: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], str]:
    """Each test's accuracy (permutations x bins) with one factor permuted, and how, in words."""
    nulls = [usable_null(recording.levels[:, factor], null) for recording in recordings]
    n_conditions, n_bins = population.shape[CONDITION], recordings[0].rates.shape[1]
    accuracy = np.full(
        (n_conditions + (n_conditions > 1), n_conditions, n_permutations, n_bins), np.nan
    )
    for draw in progress(range(n_permutations), "Permuting"):
        if (found := population.null_accuracy(recordings, factor, nulls, rng)) is not None:
            accuracy[:, :, draw] = found
    words = ", or where runs were too few by ".join(NULL_WORDS[kind] for kind in sorted(set(nulls)))
    return generalization(accuracy), words


def _time_course(
    times: Floats, resampled: dict[str, Floats], nulls: dict[str, list[Floats]]
) -> pd.DataFrame:
    """Each test's accuracy in each bin, against the hardest of its nulls."""
    tables = []
    for test, values in resampled.items():
        accuracy, own = values[:, :-1].mean(axis=0), [null[:, :-1] for null in nulls[test]]
        best_bins = [null.max(axis=1, keepdims=True) for null in own]
        columns = {
            "test": test,
            "time": times,
            "balanced_accuracy": accuracy,
            "standard_deviation": values[:, :-1].std(axis=0),
            "null_high": np.max([pd.DataFrame(null).quantile(0.95) for null in own], axis=0),
            "p_value": np.max([permutation_p(accuracy, null) for null in own], axis=0),
            "corrected_p_value": np.max(
                [permutation_p(accuracy, null) for null in best_bins], axis=0
            ),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _warnings(summary: dict[str, Any], null: Floats) -> Iterator[str]:
    if summary["null_accuracy"] > summary["chance"] + _NOTABLE_BIAS:
        yield (
            f"Permuted labels are decoded at {summary['null_accuracy']:.3f}, above the chance of "
            f"{summary['chance']:.3f}: {summary['label']} comes in long runs, whose trials share "
            "any slow change in rates. Compare accuracy with null_accuracy."
        )
    if failed := int(np.isnan(null).sum()):
        yield f"{failed} of {len(null)} relabelings left a cell too small, and were not used."


def _finding(summary: dict[str, Any]) -> str:
    def stated(test: str) -> str:
        accuracy, p_value = (summary[key] for key in _KEYS[test])
        return f"{accuracy:.3f}" + ("" if np.isnan(p_value) else f" (p = {p_value:.3g})")

    pooled = (
        f"{summary['label']} was decoded from {counted(summary['n_drawn_units'], 'unit')} of "
        f"{counted(summary['n_recordings'], 'recording')} with a balanced accuracy of "
        f"{stated('pooled')}, against a chance of {summary['chance']:.3f}."
    )
    if not summary["condition"]:
        return pooled
    return (
        f"{pooled} Trained on one level of {summary['condition']}, it reached {stated('within')} "
        f"there and {stated('across')} on the others."
    )


def _methods(population: PseudoPopulation, n_resamples: int) -> str:
    units = f"{population.n_units} units and " if population.n_units else ""
    centering = " Each condition's mean training rates were subtracted."
    sharing = (
        "each unit's trials were shuffled within the cell"
        if population.independent_units
        else "units recorded together kept the same trial"
    )
    transfer = (
        " Decoders trained on one condition were tested on held-out trials of each."
        if population.shape[CONDITION] > 1
        else ""
    )
    return (
        f"Each of {n_resamples} pseudo-populations drew {units}{population.n_trials} trials for "
        f"each cell and recording; {sharing}. Each cell's trials were split into "
        f"{population.n_folds} stretches of time, and each stretch was decoded from the others by "
        f"{_NAMES[population.classifier]}.{transfer}{centering * population.center_conditions}"
    )
