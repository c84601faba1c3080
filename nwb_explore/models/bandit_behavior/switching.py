"""Counts of staying and switching, and the order of short and long runs."""

from collections.abc import Sequence

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.nulls import run_lengths


def choice_runs(choices: Ints, restarts: Bools) -> tuple[Ints, Ints, Bools]:
    """Each run of one arm: its first trial, its length, and whether it was cut short.

    Misses neither end a run nor lengthen it. A restart, or the recording's end, cuts one short.
    """
    made = np.flatnonzero(choices >= 0)
    stretch = np.cumsum(restarts)[made]
    _, lengths = run_lengths(stretch * (choices.max(initial=0) + 1) + choices[made])
    first = np.cumsum(lengths) - lengths
    return made[first], lengths, np.diff(stretch[first], append=-1) != 0


def switches(choices: Ints, restarts: Bools) -> tuple[Ints, Ints, Bools]:
    """Every choice that follows another: its trial, the other's, and whether the arm changed."""
    made = np.flatnonzero(choices >= 0)
    linked = np.diff(np.cumsum(restarts)[made]) == 0
    trials, before = made[1:][linked], made[:-1][linked]
    return trials, before, choices[trials] != choices[before]


def win_threshold(rewards: Floats) -> float:
    """The reward above which a trial is a win.

    Of two values the higher wins, and of more, those above the mean. A lone value wins if positive.
    """
    known = rewards[~np.isnan(rewards)]
    values = np.unique(known)
    if len(values) < 2:
        return 0.0
    return float(values.mean() if len(values) == 2 else known.mean())


def short_run_order(
    sequences: Sequence[Bools], n_permutations: int, rng: np.random.Generator
) -> Floats:
    """P(short | long before) and P(short | short before): (1 + permutations) x 2.

    The first row is the observed order. Each sequence is shuffled on its own, so that differences
    between recordings are not mistaken for order.
    """
    followed, total = np.zeros((2, 1 + n_permutations, 2))
    for short in sequences:
        orders = np.tile(short, (1 + n_permutations, 1))
        orders[1:] = rng.permuted(orders[1:], axis=1)
        for column, before in enumerate((~orders[:, :-1], orders[:, :-1])):
            followed[:, column] += (before & orders[:, 1:]).sum(axis=1)
            total[:, column] += before.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return followed / total


def choice_history(choices: Ints, restarts: Bools, decay: float) -> dict[str, Floats]:
    """How habitual each choice was; NaN for a miss.

    ``switch`` is 1 if the arm differs from the last one chosen, ``run_length`` counts the choices
    of this arm just before, and ``propensity`` is a running average of how often it was chosen.
    """
    history = np.full((3, len(choices)), np.nan)
    shares, last, run = np.zeros(choices.max(initial=0) + 1), -1, 0
    for t, arm in enumerate(choices):
        if restarts[t]:
            shares[:], last, run = 0, -1, 0
        if arm >= 0:
            run = run + 1 if arm == last else 0
            history[:, t] = last not in (-1, arm), run, shares[arm]
            shares, last = shares * decay, arm
            shares[arm] += 1 - decay
    return dict(zip(("switch", "run_length", "propensity"), history, strict=True))
