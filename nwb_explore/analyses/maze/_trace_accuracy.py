"""How well a choice trace tells the choice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.decoders.classifiers import balanced_accuracy
from nwb_explore.models.maze.choice_trace import Loss, padded, predict_sides
from nwb_explore.models.stats.effects import known_mean, partial_effect
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import Null, null_orders, permutation_p, usable_null
from nwb_explore.tasks.maze_classes import CLASSES

from ._maze import proportion
from ._trace_decoding import Decoded, Sample, Settings

_DELAY_STEP = 0.06
_N_FOLDS = 5
_STRETCH = 0.1
_CLEAR_P, _LEAST_GAIN = 0.05, 0.02  # that smoothing adds the label, and to the accuracy


class ChanceTest(NamedTuple):
    """A p value, how far accuracy lay above the null's mean, that null, and its draws."""

    p_value: float
    above_null: float
    null: Null
    n_permutations: int


class Stretch(NamedTuple):
    """Up to 100 ms before the event: when it ends, and each kind of trace's accuracy in it."""

    end: float = np.nan
    smoothed: float = np.nan
    causal: float = np.nan


class TimeCourse(NamedTuple):
    """Accuracy by bin, the causal trace, the last stretch, and the one that leaks most."""

    table: pd.DataFrame
    causal_values: Floats
    before: Stretch
    leak: Stretch | None


def scores(trials: pd.DataFrame) -> dict[str, Any]:
    """The accuracy of the last point, and the paper's test against guesses at the sides' rates.

    Correct guesses on each side's trials are binomial, so their sum needs no simulation.
    """
    labels, correct = trials["label"].to_numpy(), trials["correct"].to_numpy()
    n_left, n_right = sizes = np.bincount(labels, minlength=2)
    p_left, p_right = shares = sizes / len(labels)
    left_hits = np.arange(n_left + 1)
    enough_right_hits = binom.sf(correct.sum() - left_hits - 1, n_right, p_right)
    return {
        **proportion(correct, "accuracy"),
        "balanced_accuracy": float(
            balanced_accuracy(labels, np.where(correct, labels, 1 - labels))
        ),
        "chance": shares @ shares,
        "guessing_p_value": min(1.0, binom.pmf(left_hits, n_left, p_left) @ enough_right_hits),
    }


def by_class(sample: Sample, trials: pd.DataFrame) -> pd.DataFrame:
    """Scores of each class that has any scored trial, indexed by its name."""
    rows = [
        {"trial_class": name, **scores(trials[members])}
        for name in CLASSES
        if (members := sample.scored(name)).any()
    ]
    return pd.DataFrame(rows).set_index("trial_class")


def by_delay(trials: pd.DataFrame, training: Bools) -> pd.DataFrame:
    """Scores of forced trials by the time of their last point, which follows their delay."""
    forced = trials[training | (trials["trial_class"] == "forced")]
    steps = np.floor(forced["final_time"] / _DELAY_STEP + 1e-9)
    return pd.DataFrame(
        {"time": (step + 0.5) * _DELAY_STEP, "delay": group["delay"].mean(), **scores(group)}
        for step, group in forced.groupby(steps)
    )


def against_chance(
    sample: Sample, settings: Settings, n_permutations: int, null: Null, seed: int
) -> ChanceTest:
    """Test the training trials' last states, with the null that their labels allow."""
    training = np.flatnonzero(sample.training)
    in_time = training[np.argsort(sample.events[training], kind="stable")]
    final, labels = np.array([sample.latents[i][-1] for i in in_time]), sample.labels[in_time]
    null = usable_null(labels, null)
    return refitted_test(
        final, labels, n_permutations, null, seed, settings.loss, 1 / settings.penalty
    )


def refitted_test(
    final: Floats, labels: Ints, n_permutations: int, null: Null, seed: int, loss: Loss, C: float
) -> ChanceTest:
    """Whether last states, in time order, tell the labels better than drift and runs could."""
    orders = null_orders(labels, n_permutations, np.random.default_rng(seed), null)
    folds = contiguous_folds(len(labels), _N_FOLDS)
    labelings = np.vstack([labels, labels[orders]])
    accuracy = balanced_accuracy(labelings, predict_sides(final, labelings, folds, loss=loss, C=C))
    above_null = accuracy[0] - accuracy[1:].mean() if n_permutations else np.nan
    return ChanceTest(
        float(permutation_p(accuracy[0], accuracy[1:])), above_null, null, n_permutations
    )


def over_time(sample: Sample, smoothed: Decoded, causal: Decoded) -> TimeCourse:
    """How well each kind of trace tells the label in each bin, on trials with a long delay."""
    labels = sample.labels[sample.long_delay]
    values = np.array([padded(each.values)[sample.long_delay] for each in (smoothed, causal)])
    hits = np.where(np.isnan(values), np.nan, (values > 0) == labels[:, None])
    accuracy = np.mean([known_mean(hits[:, labels == side], axis=1) for side in (0, 1)], axis=0)
    table = pd.DataFrame(
        {
            "time": sample.clock,
            "n_trials": np.isfinite(hits[0]).sum(axis=0),
            "smoothed_accuracy": accuracy[0],
            "causal_accuracy": accuracy[1],
        }
    )
    ends = (sample.clock + sample.fit.summary["bin_size"] / 2).round(9)
    steps = np.floor(-ends / _STRETCH + 1e-9)
    masks = [steps == step for step in np.unique(steps[steps >= 0])]  # from the event backward
    stretches = [Stretch(ends[own].max(), *accuracy[:, own].mean(axis=1)) for own in masks]
    leaks = (
        stretch
        for i, (stretch, own) in enumerate(zip(stretches, masks, strict=True))
        if stretch.smoothed - stretch.causal >= _LEAST_GAIN
        and _smoothing_adds(values[:, :, own], labels, _CLEAR_P / (len(masks) if i else 1))
    )
    before = stretches[0] if stretches else Stretch()
    worst = max(leaks, key=lambda stretch: stretch.smoothed - stretch.causal, default=None)
    return TimeCourse(table, np.concatenate(causal.values), before, worst)


def _smoothing_adds(values: Floats, labels: Ints, level: float) -> bool:
    """Whether the smoothed trace tells more of the label than the causal one accounts for."""
    smoothed, causal = known_mean(values, axis=2)
    added = partial_effect(smoothed, labels, causal[:, None]).row()
    return added["estimate"] > 0 and added["p_value"] <= level
