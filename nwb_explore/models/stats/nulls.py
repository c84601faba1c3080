"""Null distributions for labels that come in runs, and p values from them."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nwb_explore.errors import InputError, options
from nwb_explore.models._types import Floats, Ints

Null = Literal["runs", "shift", "shuffle"]
NULL_WORDS = {
    "runs": "permuting the lengths of each label's runs",
    "shift": "shifting the labels circularly",
    "shuffle": "shuffling the labels",
}

_MIN_ARRANGEMENTS = 1000.0


def run_lengths(labels: ArrayLike) -> tuple[NDArray[Any], Ints]:
    """Each run's label and length."""
    labels = np.asarray(labels)
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])[: len(labels)]
    return labels[starts], np.diff(np.r_[starts, len(labels)])


def usable_null(labels: ArrayLike, null: Null = "runs") -> Null:
    """Tell which null these labels allow.

    Returns
    -------
    str
        ``null``, or ``shift`` when the runs are too few or too alike to permute.

    Examples
    --------
    >>> usable_null(np.repeat([0, 1, 0, 1], 25))
    'shift'
    """
    if null != "runs":
        return null
    from scipy.special import gammaln

    values, lengths = run_lengths(labels)
    log_arrangements, movable = 0.0, 0
    for value in np.unique(values):
        repeats = np.unique(lengths[values == value], return_counts=True)[1]
        log_arrangements += gammaln(repeats.sum() + 1) - gammaln(repeats + 1).sum()
        movable += repeats.sum() - repeats.max()
    # A few odd runs among equal blocks give many arrangements, all close to the real one.
    varied = log_arrangements >= np.log(_MIN_ARRANGEMENTS) and movable >= 0.1 * len(lengths)
    return "runs" if varied else "shift"


def shift_warning(label: str) -> str:
    """What a result says when `usable_null` has fallen back on shifting a column."""
    return f"The runs of {label} are too few or too alike to permute, so the null shifts them."


def null_orders(
    labels: ArrayLike, n_permutations: int, rng: np.random.Generator, null: Null = "runs"
) -> Ints:
    """Draw reorderings of labels that keep their structure in time.

    ``runs`` exchanges whole runs of the same label, which keeps every label's run lengths and the
    order in which labels follow each other. ``shift`` rotates the rows, and suits continuous
    values too. ``shuffle`` is valid only when trials are independent. Ask `usable_null` first.

    Returns
    -------
    ndarray
        Row orders, permutations x rows, such that ``labels[order]`` is one draw from the null.

    Examples
    --------
    >>> labels = np.array(list("AAABABBB"))
    >>> orders = null_orders(labels, 100, np.random.default_rng(0))
    >>> sorted({"".join(labels[order]) for order in orders})
    ['AAABABBB', 'AAABBBAB', 'ABAAABBB', 'ABBBAAAB']
    """
    labels = np.asarray(labels)
    rows = np.arange(len(labels))
    if null == "shuffle":
        return rng.permuted(np.tile(rows, (n_permutations, 1)), axis=1)
    if null == "shift":
        return (rows + rng.integers(len(rows), size=(n_permutations, 1))) % len(rows)
    if null != "runs":
        raise InputError(f'"{null}" is not a null. {options(null, NULL_WORDS)}')
    values, lengths = run_lengths(labels)
    runs = np.tile(np.arange(len(values)), (n_permutations, 1))
    for value in np.unique(values):
        runs[:, values == value] = rng.permuted(runs[:, values == value], axis=1)
    moved = lengths[runs]
    offsets = (np.cumsum(lengths) - lengths)[runs] - (np.cumsum(moved, axis=1) - moved)
    return np.repeat(offsets.ravel(), moved.ravel()).reshape(n_permutations, len(rows)) + rows


def permutation_p(
    observed: ArrayLike,
    null: ArrayLike,
    tail: Literal["greater", "less", "two-sided"] = "greater",
) -> Floats:
    """The p value of ``observed`` against the draws along the first axis of ``null``.

    The observation counts as one draw, and ties count against it, so p is never 0. Draws that are
    NaN are left out.

    Returns
    -------
    ndarray
        In the shape of ``observed``. NaN when the observation is, or when no draw remains.

    Examples
    --------
    >>> print(permutation_p(7.5, range(9)))
    0.2
    """
    value, draws = np.asarray(observed, dtype=float), np.asarray(null, dtype=float)
    n_draws = (~np.isnan(draws)).sum(axis=0)
    slack = 1e-12 * np.abs(value)
    above = (1 + (draws >= value - slack).sum(axis=0)) / (1 + n_draws)
    below = (1 + (draws <= value + slack).sum(axis=0)) / (1 + n_draws)
    both = np.minimum(1.0, 2 * np.minimum(above, below))
    p = {"greater": above, "less": below, "two-sided": both}[tail]
    return np.where(np.isnan(value) | (n_draws == 0), np.nan, p)
