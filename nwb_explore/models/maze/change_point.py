"""A Bayes factor for one change of side, from unsmoothed spike counts."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nwb_explore.models._types import Floats, Ints

_TUNING_SMOOTHING, _CENTER_SMOOTHING = 0.2, 0.04  # seconds, of the training trials' means alone
_NOISE_SPAN = 0.25  # seconds over which noise is summed, so that slow shared noise counts in full
_SHRINKAGE, _FLOOR = 0.3, 0.05
_PRIOR_TRIALS = 2  # a bin that few trials reach leans on the side's overall mean


class ChangePoints(NamedTuple):
    """For each trial: the evidence for a change; its place, in bins; and the label after it."""

    log_bayes_factors: Floats
    places: Floats
    final_labels: Ints


@dataclass(frozen=True)
class ChangePointDetector:
    """A linear discriminant for each bin, whose output is that bin's log-likelihood ratio.

    Input is trials x bins x units of square-root counts, with NaN after a trial's end.
    """

    weights: Floats
    offsets: Floats

    @classmethod
    def fit(cls, roots: Floats, labels: Ints, bin_size: float) -> Self:
        """Learn each side's mean in every bin, and one covariance, from trials that keep a side."""
        means, tuned = (
            np.array([_smooth_mean(roots[labels == side], width / bin_size) for side in (0, 1)])
            for width in (_CENTER_SMOOTHING, _TUNING_SMOOTHING)
        )
        center, difference = means.mean(axis=0), tuned[1] - tuned[0]
        residuals = roots - center - (labels[:, None, None] - 0.5) * difference
        covariance = _covariance(residuals, max(1, round(_NOISE_SPAN / bin_size)))
        weights = np.linalg.solve(covariance, difference.T).T
        return cls(weights, -(weights * center).sum(axis=1))

    def detect(self, roots: Floats) -> ChangePoints:
        """Weigh a change between any two bins, either way, against keeping to either side."""
        return change_points(np.einsum("tbu,bu->tb", roots, self.weights) + self.offsets)


def change_points(log_ratios: Floats) -> ChangePoints:
    """From each bin's log-likelihood of label 1 over label 0: trials x bins, NaN after the end.

    All places and both directions are equally likely beforehand. The place is the posterior median,
    and a trial of one bin has none.
    """
    lengths = np.isfinite(log_ratios).sum(axis=1)
    totals = np.nan_to_num(log_ratios).cumsum(axis=1)
    whole, edges = totals[:, -1], np.arange(1, log_ratios.shape[1] + 1)
    inside = edges < np.maximum(lengths, 2)[:, None]
    paths = np.where(inside, [totals, whole[:, None] - totals], -np.inf)  # ending on 0, and on 1
    by_direction = np.logaddexp.reduce(paths, axis=2)
    changing = np.logaddexp(*by_direction)
    log_factors = changing - np.log(inside.sum(axis=1)) - np.logaddexp(0, whole)

    posterior = np.exp(np.logaddexp(*paths) - changing[:, None])
    below = posterior.cumsum(axis=1)
    middle = np.arange(len(below)), (below < 0.5).sum(axis=1)
    places = edges[middle[1]] + 0.5 - (below[middle] - 0.5) / posterior[middle]
    too_short = np.where(lengths < 2, np.nan, 0.0)
    return ChangePoints(log_factors + too_short, places + too_short, by_direction.argmax(axis=0))


def _smooth_mean(roots: Floats, width: float) -> Floats:
    sums, sizes = np.nansum(roots, axis=0), np.isfinite(roots[..., :1]).sum(axis=0).astype(float)
    prior = _PRIOR_TRIALS * sums.sum(axis=0) / sizes.sum()
    sums, sizes = (gaussian_filter1d(x, width, axis=0, mode="nearest") for x in (sums, sizes))
    return (sums + prior) / (sizes + _PRIOR_TRIALS)


def _covariance(residuals: Floats, span: int) -> Floats:
    """For each bin, of sums over ``span`` bins; shrunk, since units may outnumber the trials."""
    starts = np.arange(0, residuals.shape[1], span)
    sums = np.add.reduceat(np.nan_to_num(residuals), starts, axis=1).reshape(-1, residuals.shape[2])
    covariance = sums.T @ sums / np.isfinite(residuals[..., 0]).sum()
    variances = covariance.diagonal()
    ridge = _SHRINKAGE * variances + (_FLOOR * variances.mean() or 1.0)
    return (1 - _SHRINKAGE) * covariance + np.diag(ridge)
