"""Rival tuning curves, each scored for every unit on trials that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.circular import TURN, circular_grid, von_mises
from nwb_explore.models.stats.folds import fold_splits

# Every pairing of 50 preferred colors with concentrations from 10^-2.5 to 10^2.5 is tried.
CENTERS, KAPPAS = (
    grid.ravel() for grid in np.meshgrid(circular_grid(50), np.logspace(-2.5, 2.5, 11))
)


def angle_curves(angles: Floats) -> Floats:
    """Each candidate curve at each trial's angle: trials x candidates."""
    return von_mises(angles[:, None], CENTERS, KAPPAS)


def value_curves(value_functions: Floats) -> Floats:
    """Each trial's value function (trials x colors), integrated under each candidate curve."""
    n_colors = value_functions.shape[1]
    return value_functions @ angle_curves(circular_grid(n_colors)) * (TURN / n_colors)


@dataclass(frozen=True)
class CurveFit:
    """For each unit, ``intercept + slope * curves[:, candidate]`` fitted to all trials."""

    candidate: Ints
    intercept: Floats
    slope: Floats


class CurveSearch:
    """Finds the one candidate curve, with its slope and intercept, that fits each unit best.

    Given the curve the fit is linear, so a search of all candidates finds the least-squares
    optimum on the grid, and each fold's training sums are the totals less its own.
    """

    def __init__(self, curves: Floats, folds: Ints) -> None:
        self._center = curves.mean(axis=0)
        self._curves = curves - self._center
        self._floor = 1e-10 * (self._curves**2).sum(axis=0) + 1e-24 * (curves**2).sum(axis=0)
        self._rows = [np.flatnonzero(split.test) for split in fold_splits(folds)]
        self._parts = [self._curves[rows] for rows in self._rows]
        self._n_train = np.array([len(folds) - len(rows) for rows in self._rows])
        self._means = np.array([-part.sum(axis=0) for part in self._parts]) / self._n_train[:, None]
        squares = np.array([(part**2).sum(axis=0) for part in self._parts])
        scatter = squares.sum(axis=0) - squares - self._n_train[:, None] * self._means**2
        self._precision = self._inverse(scatter)

    def fit(self, activity: Floats) -> CurveFit:
        """Fit all trials of ``activity`` (trials x units)."""
        precision = self._inverse((self._curves**2).sum(axis=0))
        best, slope = _best(activity.T @ self._curves, precision)
        return CurveFit(best, activity.mean(axis=0) - slope * self._center[best], slope)

    def score(self, activity: Floats) -> Floats:
        """Each unit's held-out R squared, against predicting the training trials' mean."""
        centered = activity - activity.mean(axis=0)
        held_out = [centered[rows] for rows in self._rows]
        products = [y.T @ x for y, x in zip(held_out, self._parts, strict=True)]
        total = sum(products)
        error, baseline = np.zeros((2, activity.shape[1]))
        for fold, y in enumerate(held_out):
            train_sum, means = -y.sum(axis=0), self._means[fold]
            scatter = total - products[fold] - np.outer(train_sum, means)
            best, slope = _best(scatter, self._precision[fold])
            residual = y - train_sum / self._n_train[fold]
            error += ((residual - slope * (self._parts[fold][:, best] - means[best])) ** 2).sum(0)
            baseline += (residual**2).sum(axis=0)
        return 1 - error / np.where(baseline > 0, baseline, np.nan)

    def _inverse(self, scatter: Floats) -> Floats:
        """One over a curve's scatter; zero for a curve that is flat, which is never chosen."""
        return 1 / np.where(scatter > self._floor, scatter, np.inf)


def winners(scores: Floats) -> Ints:
    """For scores shaped ... x models x units, each unit's best model; -1 if none is above zero."""
    known = np.nan_to_num(scores, nan=-np.inf)
    return np.where(known.max(axis=-2) > 1e-12, known.argmax(axis=-2), -1)


def _best(scatter: Floats, precision: Floats) -> tuple[Ints, Floats]:
    best = (scatter**2 * precision).argmax(axis=1)
    return best, scatter[np.arange(len(best)), best] * precision[best]
