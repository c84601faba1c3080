"""Standardising, and telling a constant from its rounding."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.models._types import Bools, Floats

_ROUNDING = 1e-12


class Scaling(NamedTuple):
    """The means and standard deviations of some training data, to apply to it or to other data.

    A constant column has an infinite ``spread``, so it is scaled to zero and gets no weight.

    Examples
    --------
    >>> scaling = Scaling.of([[1.0, 5.0], [3.0, 5.0]])
    >>> scaling.apply([[4.0, 9.0]])
    array([[2., 0.]])
    """

    center: Floats
    spread: Floats

    @classmethod
    def of(cls, values: ArrayLike, axis: int = 0, *, ddof: int = 0, size: float = 0.0) -> Self:
        """Measure ``values``, whose trials run along ``axis``.

        Parameters
        ----------
        ddof
            1 for the sample standard deviation.
        size
            If the values are differences, how large the numbers were that they were taken from. A
            column is constant if it varies by no more than the rounding of this, or of its mean.

        Returns
        -------
        Scaling
            Its arrays lack the first axis, or else keep ``axis`` with a length of one.
        """
        data = np.asarray(values, dtype=float)
        center = data.mean(axis=axis, keepdims=axis != 0)
        squares = np.square(data - center).sum(axis=axis, keepdims=axis != 0)
        spread = np.sqrt(squares / max(data.shape[axis] - ddof, 1))
        is_constant = spread <= _ROUNDING * np.maximum(np.abs(center), size)
        return cls(center, np.where(is_constant, np.inf, spread))

    @property
    def varies(self) -> Bools:
        """Which columns are not constant."""
        return np.isfinite(self.spread)

    def apply(self, values: ArrayLike) -> Floats:
        """Standardise values.

        Returns
        -------
        ndarray
            In standard deviations from the training data's mean.
        """
        return (np.asarray(values, dtype=float) - self.center) / self.spread


def standardize(values: ArrayLike, axis: int = 0, *, ddof: int = 0) -> Floats:
    """Values in standard deviations from their own mean, and zero where they are constant."""
    return Scaling.of(values, axis, ddof=ddof).apply(values)
