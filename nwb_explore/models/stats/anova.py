"""F tests for many units at once, in designs that may be unbalanced or have empty cells.

Values are rows x units throughout. Degrees of freedom come from ranks, not from counts of levels.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, orth
from scipy.special import fdtrc

from nwb_explore.models._types import Floats, Ints

from .effects import indicators
from .scaling import Scaling

_RANK_TOLERANCE = 1e-10


class FTest(NamedTuple):
    """One test for each unit; NaN for a unit that never varies, or with nothing to test."""

    sum_of_squares: Floats
    df: int
    residual_df: int
    f: Floats
    p_value: Floats


def residuals(values: Floats, design: Floats) -> Floats:
    """What least squares on ``design``, of any rank, leaves of ``values``."""
    basis = orth(design, _RANK_TOLERANCE)
    return np.asarray(values - basis @ (basis.T @ values))


def centered(values: Floats, cells: Ints) -> Floats:
    """Subtract from each row the mean of the rows in its cell."""
    _, codes, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    if not len(codes):
        return values
    sums = np.add.reduceat(values[np.argsort(codes, kind="stable")], np.cumsum(sizes) - sizes)
    return np.asarray(values - (sums.T / sizes).T[codes])


def _f_test(values: Floats, effect: Floats, df: int, error: Floats, residual_df: int) -> FTest:
    testable = Scaling.of(values).varies & (df > 0) & (residual_df > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        f = np.where(testable, effect * residual_df / (error * df), np.nan)
    return FTest(effect, df, residual_df, f, fdtrc(df, residual_df, f))


def nested_test(values: Floats, base: Floats, added: Floats) -> FTest:
    """Test whether the columns ``added`` explain more than the columns ``base`` alone."""
    small, large = orth(base, _RANK_TOLERANCE), orth(np.c_[base, added], _RANK_TOLERANCE)
    fitted = large @ (large.T @ values)
    effect = ((fitted - small @ (small.T @ values)) ** 2).sum(axis=0)
    error = ((values - fitted) ** 2).sum(axis=0)
    rank = large.shape[1]
    return _f_test(values, effect, rank - small.shape[1], error, len(values) - rank)


def within_cells(values: Floats, cells: Ints, added: Floats, base: Floats | None = None) -> FTest:
    """`nested_test` with a mean for each of many cells, as well as any ``base``, in both models."""
    small = np.empty((len(values), 0)) if base is None else base
    # Without a column of full size, the rounding that centering leaves would count as a rank.
    small = np.c_[np.ones(len(values)), centered(small, cells)]
    within = centered(values, cells)
    test = nested_test(within, small, centered(added, cells))
    error = (residuals(within, np.c_[small, centered(added, cells)]) ** 2).sum(axis=0)
    residual_df = test.residual_df + 1 - len(np.unique(cells))
    return _f_test(values, test.sum_of_squares, test.df, error, residual_df)


def one_way(values: Floats, labels: ArrayLike) -> FTest:
    """Test whether the mean differs between labels."""
    return nested_test(values, np.ones((len(values), 1)), indicators(labels))


def two_way(values: Floats, first: ArrayLike, second: ArrayLike) -> tuple[FTest, FTest, FTest]:
    """Type III tests of the first factor, the second, and their interaction.

    Each hypothesis is a set of contrasts between the unweighted means of the filled cells. A main
    effect's contrasts are additive patterns that are orthogonal to the other factor; the
    interaction's are orthogonal to every additive pattern. With no empty cell, these are the usual
    tests under sum-to-zero coding. Dropping such columns from a design with empty cells is not.
    """
    codes = [np.unique(np.asarray(factor), return_inverse=True)[1] for factor in (first, second)]
    cells, cell = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    member = indicators(cell.ravel())
    sizes = member.sum(axis=0)
    means = member.T @ values / sizes[:, None]
    error = ((values - member @ means) ** 2).sum(axis=0)
    of_first, of_second = indicators(cells[:, 0]), indicators(cells[:, 1])
    additive = orth(np.c_[of_first, of_second], _RANK_TOLERANCE)

    def test(contrasts: Floats) -> FTest:
        estimates = contrasts.T @ means
        covariance = (contrasts.T / sizes) @ contrasts
        effect = (estimates * np.linalg.solve(covariance, estimates)).sum(axis=0)
        return _f_test(values, effect, contrasts.shape[1], error, len(values) - len(cells))

    return (
        test(additive @ null_space(of_second.T @ additive, _RANK_TOLERANCE)),
        test(additive @ null_space(of_first.T @ additive, _RANK_TOLERANCE)),
        test(null_space(additive.T, _RANK_TOLERANCE)),
    )


def group_means(values: Floats, labels: ArrayLike) -> Floats:
    """Levels x units: the mean of each level's rows, with levels in sorted order."""
    member = indicators(labels)
    return np.asarray(member.T @ values / member.sum(axis=0)[:, None])


def between_blocks(
    values: Floats, labels: ArrayLike, blocks: ArrayLike, nuisance: ArrayLike
) -> FTest:
    """Test a label that is constant within blocks, with each block as one observation.

    Rows of a block share whatever the rate has drifted to, so they are not independent evidence.
    The means of the ``nuisance`` factor are removed first. Where that factor gives the label away,
    nothing is left to test.
    """
    levels = indicators(nuisance)
    if not (confounded := nested_test(values, levels, indicators(labels))).df:
        return confounded
    first_rows = np.unique(np.asarray(blocks), return_index=True)[1]
    means = group_means(residuals(values, levels), blocks)
    # Rounding leaves a constant unit with residuals that are not quite zero.
    means[:, ~Scaling.of(values).varies] = 0.0
    return one_way(means, np.asarray(labels)[first_rows])
