"""Population codes: regression weights across units, compared between halves of the trials.

A *code* is one regressor's weights, shaped splits x 2 halves x bins x units. Two codes are only
ever correlated across opposite halves, so no trial's noise is on both sides.
"""

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.effects import known_mean
from nwb_explore.models.stats.folds import Halves
from nwb_explore.models.stats.scaling import Scaling


class HalfRegression:
    """Least squares with an intercept, in each half of each split.

    Rows of ``design`` (trials x regressors) that hold NaN are left out. A weight that a half cannot
    determine, because its regressor is constant or collinear there, is NaN in that split.
    """

    def __init__(self, design: Floats, halves: Halves) -> None:
        used = (halves.segments >= 0) & np.isfinite(design).all(axis=1)
        self.n_trials = int(used.sum())
        self._rows = [
            np.flatnonzero(used & (halves.segments == segment))
            for segment in range(halves.members.shape[-1])
        ]
        # Scaling keeps the normal equations well conditioned in any unit of measure.
        scaling = _by_range(design[used])
        scaled = scaling.apply(np.where(used[:, None], design, scaling.center))
        full = np.column_stack([np.ones(len(design)), scaled])
        self._parts = [full[rows].T for rows in self._rows]
        self._members = halves.members.astype(float)
        gram = np.tensordot(self._members, [part @ part.T for part in self._parts], axes=1)
        inverse = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
        determined = np.abs(np.einsum("shij,shji->shi", inverse, gram) - 1)[..., 1:] < 1e-4
        self._solve = inverse[:, :, 1:] / scaling.spread[:, None]
        self._solve[~determined] = np.nan
        self.determined: Bools = determined.all(axis=1).any(axis=0)

    def codes(self, activity: Floats, order: Ints | None = None) -> Floats:
        """Each regressor's code in ``activity`` (trials x bins x units), taken in ``order``."""
        flat = activity.reshape(len(activity), -1)
        moments = [
            part @ flat[rows if order is None else order[rows]]
            for part, rows in zip(self._parts, self._rows, strict=True)
        ]
        weights = self._solve @ np.tensordot(self._members, moments, axes=1)
        return np.moveaxis(weights, 2, 0).reshape(-1, *weights.shape[:2], *activity.shape[1:])


def reliability(code: Floats, resamples: Floats | None = None) -> Floats:
    """Pearson's r across units between the halves, averaged over splits: resamples x bins."""
    return known_mean(_correlate(code[:, 0], code[:, 1], resamples), axis=1)


def alignment(first: Floats, second: Floats, resamples: Floats | None = None) -> Floats:
    """As `reliability`, between one code in each half and another in the opposite half."""
    if first.shape != second.shape:
        # A code that joins several locations meets a single code once for each of them.
        size = np.lcm(first.shape[-1], second.shape[-1])
        first, second = (np.tile(code, size // code.shape[-1]) for code in (first, second))
    both = _correlate(np.concatenate(first), np.concatenate(second[:, ::-1]), resamples)
    return known_mean(both, axis=1)


def ceiling(first: Floats, second: Floats) -> Floats:
    """The alignment of identical codes with these reliabilities; the lower, if one is negative."""
    lower = np.minimum(first, second)
    return np.where(lower > 0, np.sqrt(np.abs(first * second)), lower)


def disattenuate(between: Floats, first: Floats, second: Floats) -> Floats:
    """Spearman's ``r_xy / sqrt(r_xx r_yy)``; NaN unless both reliabilities are positive."""
    most = ceiling(first, second)
    return between / np.where(most > 0, most, np.nan)


def _by_range(design: Floats) -> Scaling:
    """Center each regressor and divide it by its range. Without any trial, all are constant."""
    if not len(design):
        return Scaling(np.zeros(design.shape[1]), np.full(design.shape[1], np.inf))
    scaling = Scaling.of(design)
    return scaling._replace(spread=np.where(scaling.varies, np.ptp(design, axis=0), np.inf))


def _correlate(x: Floats, y: Floats, resamples: Floats | None) -> Floats:
    """Pearson's r along the last axis, with each row of ``resamples`` as the units' weights."""
    counts = np.ones((1, x.shape[-1])) if resamples is None else resamples
    counts = np.tile(counts, x.shape[-1] // counts.shape[1])
    known = ~np.isnan(x + y)
    x, y = np.where(known, x, 0.0), np.where(known, y, 0.0)
    terms = np.stack([known, x, y, x * x, y * y, x * y])
    sums = (counts @ terms.reshape(-1, x.shape[-1]).T).reshape(len(counts), *terms.shape[:-1])
    n, sx, sy, xx, yy, xy = np.moveaxis(sums, 1, 0)
    vx, vy = n * xx - sx**2, n * yy - sy**2
    varies = (n > 2) & (vx > 1e-12 * n * xx) & (vy > 1e-12 * n * yy)
    return (n * xy - sx * sy) / np.sqrt(np.where(varies, vx * vy, np.nan))
