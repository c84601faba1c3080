"""Statistics of angles. Angles are radians, and NaN marks a missing one."""

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.models._types import Floats, Ints

TURN = 2 * np.pi
# Beyond this an angle is taken not to be radians. It allows for a full turn that was rounded.
LARGEST_ANGLE = 6.3


def wrap(angles: ArrayLike) -> Floats:
    """The same angles in [0, 2 pi)."""
    wrapped = np.mod(np.asarray(angles, dtype=float), TURN)
    # The remainder of a tiny negative angle rounds up to a full turn.
    return np.where(wrapped == TURN, 0.0, wrapped)


def circular_difference(to: ArrayLike, start: ArrayLike) -> Floats:
    """The shortest signed turn from ``start`` to ``to``, in [-pi, pi)."""
    return wrap(np.subtract(to, start, dtype=float) + np.pi) - np.pi


def circular_distance(first: ArrayLike, second: ArrayLike) -> Floats:
    """The unsigned angle between two angles, in [0, pi]."""
    return np.abs(circular_difference(first, second))


def circular_mean(angles: ArrayLike, axis: int = -1) -> Floats:
    """The direction of the summed unit vectors, in [-pi, pi]; NaN where they cancel."""
    total = np.nansum(np.exp(1j * np.asarray(angles, dtype=float)), axis=axis)
    return np.where(np.abs(total) > 1e-9, np.angle(total), np.nan)


def circular_correlation(first: ArrayLike, second: ArrayLike) -> Floats:
    """Fisher and Lee's correlation along the last axis, over the pairs with both angles.

    It correlates ``sin(a_i - a_j)`` with ``sin(b_i - b_j)`` over all pairs i, j. It needs no mean
    direction, so it stays sound for angles spread evenly around the circle.
    """
    a, b = _paired(first, second)
    u, v = np.nan_to_num(np.exp(1j * a)), np.nan_to_num(np.exp(1j * b))

    def moment(x: ArrayLike, y: ArrayLike) -> Floats:
        # 2 sum_ij sin(a_i - a_j) sin(b_i - b_j), in one pass.
        difference, total = np.multiply(x, np.conj(y)), np.multiply(x, y)
        return np.abs(difference.sum(axis=-1)) ** 2 - np.abs(total.sum(axis=-1)) ** 2

    return _normalized(moment(u, v), moment(u, u), moment(v, v), a.shape[-1] ** 2)


def centered_correlation(first: ArrayLike, second: ArrayLike) -> Floats:
    """Jammalamadaka and SenGupta's correlation of the sines of deviations from the mean direction.

    This is the one in MATLAB's CircStat. It is erratic when either mean direction is ill defined.
    """
    a, b = _paired(first, second)
    x, y = (np.nan_to_num(np.sin(z - circular_mean(z)[..., None])) for z in (a, b))
    return _normalized((x * y).sum(-1), (x * x).sum(-1), (y * y).sum(-1), a.shape[-1])


def circular_bins(angles: ArrayLike, n_bins: int, start: float = 0.0) -> Ints:
    """Which of ``n_bins`` equal, half-open arcs from ``start`` holds each angle; -1 for NaN."""
    # The nudge keeps an angle that is meant to lie on an edge from rounding into the arc below.
    position = np.floor(wrap(np.subtract(angles, start)) / TURN * n_bins + 1e-9) % n_bins
    return np.where(np.isnan(position), -1, position).astype(np.int64)


def circular_grid(n: int) -> Floats:
    """``n`` evenly spaced angles from 0."""
    return np.linspace(0.0, TURN, n, endpoint=False, dtype=np.float64)


def von_mises(angles: ArrayLike, center: ArrayLike, kappa: ArrayLike) -> Floats:
    """The von Mises density, which integrates to 1 around the circle."""
    from scipy.special import i0e

    return np.exp(np.multiply(kappa, np.cos(np.subtract(angles, center)) - 1)) / (TURN * i0e(kappa))


def _paired(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    missing = np.isnan(a) | np.isnan(b)
    return np.where(missing, np.nan, a), np.where(missing, np.nan, b)


def _normalized(cross: Floats, first: Floats, second: Floats, scale: int) -> Floats:
    """A correlation from its three moments; NaN where a variable is constant up to rounding."""
    varies = np.minimum(first, second) > 1e-12 * scale
    return np.where(varies, cross / np.sqrt(np.where(varies, first * second, 1.0)), np.nan)
