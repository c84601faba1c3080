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
_BEFORE_EVENT = 0.1
_CLEAR_P, _LEAST_GAIN = 0.05, 0.02  # that smoothing adds the label, and to the accuracy


class ChanceTest(NamedTuple):
    """A p value, how far accuracy lay above the null's mean, that null, and its draws."""

    p_value: float
    above_null: float
    null: Null
    n_permutations: int


class TimeCourse(NamedTuple):
    """Accuracy by bin; the causal trace; both accuracies before the event, and if they differ."""

    table: pd.DataFrame
    causal_values: Floats
    smoothed_before: float = np.nan
    causal_before: float = np.nan
    leaks: bool = False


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
    early = (ends <= 0) & (ends > -_BEFORE_EVENT)
    if not early.any():
        return TimeCourse(table, np.concatenate(causal.values))
    before_smoothed, before_causal = accuracy[:, early].mean(axis=1)
    with_future, past_alone = known_mean(values[:, :, early], axis=2)
    added = partial_effect(with_future, labels, past_alone[:, None]).row()
    is_clear = added["estimate"] > 0 and added["p_value"] <= _CLEAR_P
    leaks = is_clear and before_smoothed - before_causal >= _LEAST_GAIN
    return TimeCourse(
        table, np.concatenate(causal.values), before_smoothed, before_causal, bool(leaks)
    )
