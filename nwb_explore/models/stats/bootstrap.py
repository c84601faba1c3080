"""Draws with replacement: as rows to take, or as how often each row is taken."""

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.models._types import Floats, Ints


def bootstrap_rows(n_rows: int, shape: int | tuple[int, ...], rng: np.random.Generator) -> Ints:
    """Rows from 0 to ``n_rows - 1``, drawn with replacement to fill an array of this shape."""
    return rng.integers(n_rows, size=shape)


def bootstrap_weights(groups: ArrayLike, n_bootstraps: int, rng: np.random.Generator) -> Floats:
    """Resample whole groups of rows, such as blocks, since rows within one are not independent.

    Parameters
    ----------
    groups
        Each row's group. To resample the rows themselves, give ``range(n_rows)``.

    Returns
    -------
    ndarray
        (1 + bootstraps) x rows: how often each row is drawn. The first draw is the data itself, so
        that one product gives a statistic and its resamples.

    Examples
    --------
    >>> weights = bootstrap_weights([7, 7, 8, 9], 500, np.random.default_rng(0))
    >>> means = weights @ [1.0, 3.0, 4.0, 8.0] / weights.sum(axis=1)
    >>> print(means[0], means[1:].std().round(1))
    4.0 1.4
    """
    labels, codes = np.unique(np.asarray(groups), return_inverse=True)
    if not len(labels):
        return np.empty((1 + n_bootstraps, 0))
    draws = rng.multinomial(len(labels), np.full(len(labels), 1 / len(labels)), n_bootstraps)
    return np.take(np.vstack([np.ones(len(labels)), draws]), codes, axis=1)
