"""How a quantity changes while a block's sequence is being discovered.

Rows are movements. ``progress`` runs from 0 at a block's first movement to 1 at the last one before
its first error-free trial. Blocks are the independent observations in every error and test.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.anova import centered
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


def ratio_over_blocks(above: Floats, below: Floats, blocks: Ints, n_blocks: int) -> Estimate:
    """The ratio of two sums over rows, with errors from leaving out one block at a time.

    ``n_blocks`` counts the blocks that bear on it, and sets the degrees of freedom.
    """
    if n_blocks < MIN_BLOCKS:
        return Estimate()
    codes = np.unique(blocks, return_inverse=True)[1]
    value = above.sum() / below.sum()
    left_out = (above.sum() - np.bincount(codes, above)) / (below.sum() - np.bincount(codes, below))
    return from_jackknife(value, left_out - value, n_blocks)


def from_jackknife(value: float, shifts: Floats, n_blocks: int) -> Estimate:
    """An estimate with its error, from how far it shifts when each block is left out."""
    error = np.sqrt((1 - 1 / n_blocks) * (shifts**2).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(n_blocks - 1, -np.abs(value / error))
    return Estimate(float(value), float(error), float(p_value))


def _centered(values: Floats, blocks: Ints, kinds: Ints) -> Floats:
    """Subtract the mean of the movements of the same kind in the same block."""
    return centered(values, blocks * (np.abs(kinds).max(initial=0) * 2 + 1) + kinds)


def trend(values: Floats, progress: Floats, blocks: Ints, kinds: Ints) -> Estimate:
    """The change from progress 0 to 1, between repeats of one kind of movement in one block.

    Discovery always begins with a sequence's first step and ends with its last, and steps differ
    in how well they can be decoded. A plain slope would report that as learning.
    """
    design = _centered(progress, blocks, kinds)[:, None]
    return block_regression(_centered(values, blocks, kinds), design, blocks)[0]


def gradualness(gone: Floats, to_go: Floats, blocks: Ints) -> Estimate:
    """Whether a change is spread over a block's movements, with a one-sided p value.

    ``gone`` is how far each movement has come from the level before the change, and ``to_go`` how
    far it is from the level after; either may be NaN. The estimate is the mean product of one
    movement's ``gone`` and a later one's ``to_go``. A single jump, whenever it comes, leaves one of
    the two at zero, and so does a random walk on average. Only a change on both sides does not.
    """
    rows = []
    for block in np.unique(blocks):
        own = blocks == block
        products = np.outer(gone[own], to_go[own])[np.triu_indices(own.sum(), 1)]
        if n_pairs := np.isfinite(products).sum():
            # Pairs share movements, so a block's evidence grows only as the root of their number.
            rows.append((np.nansum(products) / np.sqrt(n_pairs), np.sqrt(n_pairs)))
    above, below = np.reshape(rows, (-1, 2)).T
    found = ratio_over_blocks(above, below, np.arange(len(rows)), len(rows))
    tail = found.p_value / 2
    return found._replace(p_value=tail if found.value > 0 else 1 - tail)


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
