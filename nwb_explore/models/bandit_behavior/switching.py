"""Counts of staying and switching, and the order of short and long runs."""

from collections.abc import Sequence

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.nulls import run_lengths

STEADY_TRIALS = 25  # over so many trials, an arm's rate of switching is taken not to drift

_FEWEST_NEIGHBORS = 6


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


def neighborhoods(arms: Ints) -> Ints:
    """Group consecutive runs, given their arms: those of one arm within a short stretch.

    A stretch has 6 runs, or two for each arm that was chosen if that is more.
    """
    seen, codes = np.unique(arms, return_inverse=True)
    return np.arange(len(arms)) // max(_FEWEST_NEIGHBORS, 2 * len(seen)) * len(seen) + codes


def paired_runs(arms: Ints, lengths: Ints) -> Ints:
    """Pairs x 2: the lengths of an arm's first and second runs, its third and fourth, and so on.

    A pair that spans more than `STEADY_TRIALS` is left out.
    """
    each_arm = (np.flatnonzero(arms == arm) for arm in np.unique(arms))
    runs = np.concatenate([np.zeros(0, np.int64), *(r[: len(r) // 2 * 2] for r in each_arm)])
    first, second = runs.reshape(-1, 2).T
    ends = np.cumsum(lengths)
    near = ends[second] - ends[first] + lengths[first] <= STEADY_TRIALS
    return np.c_[lengths[first], lengths[second]][near]


def pair_inequality(pairs: Ints, n_draws: int, rng: np.random.Generator) -> Floats:
    """The mean log of a pair's arithmetic over its geometric mean: observed, then in each draw.

    If two runs share one probability of ending, whatever it is, every split of their total length
    is equally likely. The draws are such splits.
    """
    totals = pairs.sum(axis=1)
    firsts = np.vstack([pairs[:, 0], rng.integers(1, totals, (n_draws, len(totals)))])
    return np.log(totals / 2 / np.sqrt(firsts * (totals - firsts))).mean(axis=1)


def short_run_order(
    sequences: Sequence[Bools],
    n_permutations: int,
    rng: np.random.Generator,
    groups: Sequence[Ints] | None = None,
) -> Floats:
    """P(short | long before) and P(short | short before): (1 + permutations) x 2.

    The first row is the observed order. Each sequence is shuffled on its own, so that differences
    between recordings are not mistaken for order; and within its ``groups``, if they are given.
    """
    followed, total = np.zeros((2, 1 + n_permutations, 2))
    for i, short in enumerate(sequences):
        orders = np.tile(short, (1 + n_permutations, 1))
        if groups is None:
            orders[1:] = rng.permuted(orders[1:], axis=1)
        else:
            shuffled = np.argsort(groups[i] + rng.random(orders[1:].shape), axis=1)
            orders[1:, np.argsort(groups[i], kind="stable")] = short[shuffled]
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
