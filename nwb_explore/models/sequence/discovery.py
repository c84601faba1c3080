"""How a quantity changes while a block's sequence is being discovered.

Rows are movements. ``progress`` runs from 0 at a block's first movement to 1 at the last one before
its first error-free trial. Blocks are the independent observations in every error and test.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.effects import indicators

MIN_BLOCKS = 3


class Estimate(NamedTuple):
    """A coefficient, its standard error between blocks, and its two-sided p value."""

    value: float = np.nan
    standard_error: float = np.nan
    p_value: float = np.nan


def block_regression(values: Floats, design: Floats, blocks: Ints) -> list[Estimate]:
    """Least squares, with errors from leaving out one block at a time.

    The jackknife holds its level with the dozen or so blocks of one recording, where the usual
    sandwich estimate does not. A design that the data cannot determine gives NaN.
    """
    n_terms = design.shape[1]
    informative = np.unique(blocks[np.abs(design).max(axis=1) > 1e-12])
    if len(informative) < MIN_BLOCKS or np.linalg.matrix_rank(design) < n_terms:
        return [Estimate()] * n_terms
    fitted = np.linalg.lstsq(design, values)[0]
    left_out = [np.linalg.lstsq(design[blocks != b], values[blocks != b])[0] for b in informative]
    df = len(informative) - 1
    errors = np.sqrt(df * np.mean((left_out - fitted) ** 2, axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(df, -np.abs(fitted / errors))
    return [Estimate(*map(float, row)) for row in zip(fitted, errors, p_values, strict=True)]


def _centered(values: Floats, blocks: Ints, kinds: Ints) -> Floats:
    """Subtract the mean of the movements of the same kind in the same block."""
    cell = np.unique(np.c_[blocks, kinds], axis=0, return_inverse=True)[1].ravel()
    return np.asarray(values - (np.bincount(cell, values) / np.bincount(cell))[cell])


def trend(values: Floats, progress: Floats, blocks: Ints, kinds: Ints) -> Estimate:
    """The change from progress 0 to 1, between repeats of one kind of movement in one block.

    Discovery always begins with a sequence's first step and ends with its last, and steps differ
    in how well they can be decoded. A plain slope would report that as learning.
    """
    design = _centered(progress, blocks, kinds)[:, None]
    return block_regression(_centered(values, blocks, kinds), design, blocks)[0]


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    empty = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), np.nan)
    return np.divide(numerator, denominator, out=empty, where=denominator > 1e-12)


def weighted_means(values: Floats, members: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean of each column of ``members`` (rows x groups), and its bootstrap standard error.

    ``weights`` come from `bootstrap_weights`. ``values`` may differ between its draws.
    """
    means = _ratio((weights * values) @ members, weights @ members)
    draws = np.ma.masked_invalid(means[1:])
    errors = np.ma.filled(draws.std(axis=0, ddof=1), np.nan)
    # A group from one block is the same in every draw, which says nothing of its error.
    return means[0], np.where(errors > 1e-12, errors, np.nan)


def windows(progress: Floats, centers: Floats, width: float) -> Floats:
    """Rows x centers: 1 where a row is in the moving average at that center."""
    return np.asarray(np.abs(progress[:, None] - centers) <= width / 2 + 1e-12, dtype=float)


def adjusted(
    values: Floats, progress: Floats, blocks: Ints, kinds: Ints, weights: Floats
) -> Floats:
    """Draws x rows: values less the offset of their kind of movement, given the `trend`."""
    x, y = _centered(progress, blocks, kinds), _centered(values, blocks, kinds)
    slopes = np.nan_to_num(_ratio(weights @ (x * y), weights @ (x * x)))
    level = weights * (values - slopes[:, None] * progress)
    members = indicators(kinds)
    offsets = np.nan_to_num(_ratio(level @ members, weights @ members)) @ members.T
    overall = np.nan_to_num(_ratio(level.sum(axis=1), weights.sum(axis=1)))
    return np.asarray(values - offsets + overall[:, None])
