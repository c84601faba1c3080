"""Warnings of what else could pass for a code of some trial column."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwb_explore.errors import listing
from nwb_explore.models.stats.nulls import run_lengths

_MAX_LEVELS = 12
_NOTABLE = 0.3
_FEWEST_RUNS = 10


def correlated_columns(
    trials: pd.DataFrame, values: ArrayLike, known: Collection[str]
) -> list[str]:
    """The columns of few values, beside the ``known`` ones, that go notably with ``values``.

    ``values`` holds categories, or many numbers. A mere renaming of it does not count, and nor do
    blocks, since the nulls allow for time.
    """
    codes, levels = pd.factorize(np.asarray(values))
    is_number = len(levels) > _MAX_LEVELS and levels.dtype.kind in "fiu"
    target = np.asarray(values, dtype=float)[:, None] if is_number else np.eye(len(levels))[codes]
    target = target - target.mean(axis=0)
    found = []
    for name in trials.columns.difference([*known, "block"], sort=False):
        column = trials[name]
        if column.dtype == object and not all(isinstance(value, str) for value in column):
            continue
        own, own_levels = pd.factorize(column, use_na_sentinel=False)
        n_levels = len(own_levels)
        if not 1 < n_levels <= min(_MAX_LEVELS, len(own) / 5) or np.array_equal(own, codes):
            continue
        between = ((np.eye(n_levels)[own].T @ target) ** 2).sum(axis=1) / np.bincount(own)
        by_chance = (n_levels - 1) / (len(own) - 1)
        if between.sum() > (_NOTABLE**2 + by_chance) * (target**2).sum():
            found.append(name)
    return found


def correlation_warnings(label: str, columns: list[str], remedy: str) -> list[str]:
    """That units which code only a correlated column would pass the test."""
    if not columns:
        return []
    return [
        f"{label} is correlated with {listing(columns)}. Units that code only such a column would "
        f"pass this test too. {remedy}"
    ]


def few_runs_warnings(label: str, labels: ArrayLike) -> list[str]:
    """That no null can tell a label from drift when it hardly recurs. ``labels`` are in order."""
    values, _ = run_lengths(labels)
    if len(values) >= _FEWEST_RUNS:
        return []
    return [
        f"{label} comes in only {len(values)} runs, too few to tell its code from slow drift in "
        "the rates. A small p value here is weak evidence."
    ]
