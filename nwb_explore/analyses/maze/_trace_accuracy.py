"""How well a choice trace tells the choice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.classifiers import balanced_accuracy
from nwb_explore.models.maze.choice_trace import Loss, predict_sides
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import Null, null_orders, permutation_p, usable_null
from nwb_explore.tasks.maze_classes import CLASSES

from ._maze import proportion
from ._trace_decoding import Sample, Settings

_DELAY_STEP = 0.06
_N_FOLDS = 5


class ChanceTest(NamedTuple):
    """A p value, the null that it came from, and the number of draws."""

    p_value: float
    null: Null
    n_permutations: int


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


def by_delay(trials: pd.DataFrame) -> pd.DataFrame:
    """Scores of forced trials by the time of their last point, which follows their delay."""
    forced = trials[trials["trial_class"] == "forced"]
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
    p_value = refitted_p_value(
        final, labels, n_permutations, null, seed, settings.loss, 1 / settings.penalty
    )
    return ChanceTest(p_value, null, n_permutations)


def refitted_p_value(
    final: Floats, labels: Ints, n_permutations: int, null: Null, seed: int, loss: Loss, C: float
) -> float:
    """Whether last states, in time order, tell the labels better than drift and runs could."""
    orders = null_orders(labels, n_permutations, np.random.default_rng(seed), null)
    folds = contiguous_folds(len(labels), _N_FOLDS)
    labelings = np.vstack([labels, labels[orders]])
    accuracy = balanced_accuracy(labelings, predict_sides(final, labelings, folds, loss=loss, C=C))
    return float(permutation_p(accuracy[0], accuracy[1:]))
