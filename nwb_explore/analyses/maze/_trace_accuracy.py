"""How well a choice trace tells the choice."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.classifiers import balanced_accuracy
from nwb_explore.models.maze.choice_trace import Loss, predict_sides
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import Null, null_orders, permutation_p

from ._maze import proportion

_DELAY_STEP = 0.06
_N_FOLDS = 5


def scores(trials: pd.DataFrame) -> dict[str, Any]:
    """The accuracy of the last point, and the paper's test against guesses at the sides' rates.

    Right guesses on each side's trials are binomial, so their sum needs no simulation.
    """
    labels, correct = trials["label"].to_numpy(), trials["correct"].to_numpy()
    sizes = np.bincount(labels, minlength=2)
    shares, hits = sizes / len(labels), np.arange(sizes[0] + 1)
    rest = binom.sf(correct.sum() - hits - 1, sizes[1], shares[1])
    return {
        **proportion(correct, "accuracy"),
        "balanced_accuracy": float(
            balanced_accuracy(labels, np.where(correct, labels, 1 - labels))
        ),
        "chance": shares @ shares,
        "guessing_p_value": min(1.0, binom.pmf(hits, sizes[0], shares[0]) @ rest),
    }


def by_delay(trials: pd.DataFrame) -> pd.DataFrame:
    """Scores of trials grouped by the time of their last point, which follows their delay."""
    steps = np.floor(trials["final_time"] / _DELAY_STEP + 1e-9)
    return pd.DataFrame(
        {"time": (step + 0.5) * _DELAY_STEP, "delay": group["delay"].mean(), **scores(group)}
        for step, group in trials.groupby(steps)
    )


def refitted_p_value(
    final: Floats, labels: Ints, n_permutations: int, null: Null, seed: int, loss: Loss, C: float
) -> float:
    """Whether last states, in time order, tell the labels better than drift and runs could."""
    orders = null_orders(labels, n_permutations, np.random.default_rng(seed), null)
    folds = contiguous_folds(len(labels), _N_FOLDS)
    labelings = np.vstack([labels, labels[orders]])
    accuracy = balanced_accuracy(labelings, predict_sides(final, labelings, folds, loss=loss, C=C))
    return float(permutation_p(accuracy[0], accuracy[1:]))
