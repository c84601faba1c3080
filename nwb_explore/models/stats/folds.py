"""Ways to part trials into those that train a model and those that test it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Bools, Ints

Halving = Literal["contiguous", "random"]


class Split(NamedTuple):
    """Masks over the rows."""

    train: Bools
    test: Bools


def contiguous_folds(n_rows: int, n_folds: int) -> Ints:
    """Give each of ``n_rows`` rows, in time order, its fold.

    Rates drift, so neighbouring trials are alike: shuffled folds would leak that likeness.

    Returns
    -------
    ndarray
        Fold numbers from 0, for `fold_splits`.

    Examples
    --------
    >>> contiguous_folds(7, 3)
    array([0, 0, 0, 1, 1, 2, 2])
    """
    if not 2 <= n_folds <= n_rows:
        raise UnsuitableError(
            f"Cannot split {n_rows} trials into {n_folds} folds: n_folds must be at least 2 and "
            "at most the number of trials."
        )
    return np.arange(n_rows, dtype=np.int64) * n_folds // n_rows


def fold_splits(folds: ArrayLike) -> Iterator[Split]:
    """Hold out each fold in turn, in sorted order. A lone fold is its own training set.

    Parameters
    ----------
    folds
        Each row's fold: from `contiguous_folds`, or its block, or its trial to leave one out.

    Returns
    -------
    iterator of (train, test)
        Masks over the rows.

    Examples
    --------
    >>> rates = np.array([1.0, 2.0, 6.0, 8.0])
    >>> for train, test in fold_splits(contiguous_folds(4, 2)):
    ...     print(rates[test] - rates[train].mean())
    [-6. -5.]
    [4.5 6.5]
    """
    labels = np.asarray(folds)
    for fold in np.unique(labels):
        test = labels == fold
        yield Split(test if test.all() else ~test, test)


def block_splits(blocks: Ints, trainable: Bools, n_folds: int) -> list[Split]:
    """Folds of whole blocks, which are numbered in time order.

    The block before a fold is kept from training as well. Its rates have drifted with the fold's,
    and would make that block's label look likely early in the fold.
    """
    present, codes = np.unique(blocks, return_inverse=True)
    folds = contiguous_folds(len(present), min(n_folds, len(present)))
    return [
        Split(trainable & train & (blocks != blocks[test].min() - 1), test)
        for train, test in fold_splits(folds[codes])
    ]


def alternate_splits(trials: Ints, trainable: Bools) -> list[Split]:
    """The odd and the even trainable trials test each other, and together test all the rest."""
    odd = np.isin(trials, np.unique(trials[trainable])[1::2])
    first, second = trainable & ~odd, trainable & odd
    return [Split(second, first), Split(first, second), Split(trainable, ~trainable)]


def split_cells(
    cells: Ints, n_cells: int, n_trials: int, n_folds: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Ints]]:
    """For each fold, the training and the test trials, both cells x trials.

    A cell's test trials come from one stretch of its trials in time, and its training trials from
    the rest. Trials repeat, on their own side, only in a cell with fewer than ``n_trials``.
    """
    sizes = np.bincount(cells, minlength=n_cells)
    rank = np.empty_like(cells)
    rank[np.argsort(cells, kind="stable")] = np.arange(len(cells))
    folds = (rank - (np.cumsum(sizes) - sizes)[cells]) * n_folds // sizes[cells]
    n_test = n_trials // n_folds
    n_train = n_trials * (n_folds - 1) // n_folds
    for fold in range(n_folds):
        side = 2 * cells + (folds == fold)
        order = np.argsort(side + rng.random(len(cells)))
        available = np.bincount(side, minlength=2 * n_cells)[:, None]
        drawn = order[np.cumsum(available)[:, None] - available + np.arange(n_train) % available]
        yield drawn[0::2], drawn[1::2, :n_test]


@dataclass(frozen=True)
class Halves:
    """Ways to halve the trials.

    Trials are dealt into segments (-1 for an unused trial), and ``members`` says which segments
    make each half, as splits x 2 x segments. A half's sums are then the sums of its segments', so
    all splits together cost one pass over the data.
    """

    segments: Ints
    members: Bools

    @classmethod
    def of(cls, used: Bools, n_splits: int, split: Halving, rng: np.random.Generator) -> Self:
        """Halve the used trials at random, or as opposite arcs of the recording bent to a ring."""
        n_used, n_segments = int(used.sum()), 2 * n_splits
        segments = np.full(len(used), -1)
        segments[used] = np.arange(n_used) * n_segments // max(n_used, 1)
        first = (np.arange(n_segments) - np.arange(n_splits)[:, None]) % n_segments < n_splits
        if split == "random":
            segments[used] = rng.permutation(segments[used])
            first = rng.permuted(first, axis=1)
        return cls(segments, np.stack([first, ~first], axis=1))
