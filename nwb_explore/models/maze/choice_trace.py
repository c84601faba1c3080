"""One linear support vector machine for every moment of every trial (Kaufman et al. 2015)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nwb_explore.messages import progress
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.decoders.classifiers import predict_many
from nwb_explore.models.decoders.newton import balancing_weights, fit_squared_hinge
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.scaling import Scaling

Loss = Literal["squared_hinge", "hinge"]

MIN_POINTS = 5  # for each side's Gaussian; fewer would make any point look decisive


@dataclass(frozen=True)
class Traces:
    """Each trial's signed distance from the boundary, and the evidence that it carries.

    ``log_ratios`` is the log density of each point under the training trials' Gaussian for label 1
    less that for label 0, and NaN where either has too few points. ``folds`` is 0 for a trial that
    the classifier of all training trials judged, and otherwise numbers the one that left it out.
    ``planes`` holds each fold's unit normal and then its offset. ``gaussians`` is fold 0's
    means and SDs, 2 x labels x bins.
    """

    distances: list[Floats]
    log_ratios: list[Floats]
    folds: Ints
    planes: Floats
    gaussians: Floats
    converged: bool


def decode_traces(
    latents: Sequence[Floats],
    labels: Ints,
    training: Bools,
    *,
    first_bin: int,
    pooled_bin: int,
    loss: Loss = "squared_hinge",
    C: float = 1.0,
    groups: Ints | None = None,
) -> Traces:
    """Decode every trial, judging each training trial by a fold that has never seen it.

    Parameters
    ----------
    latents
        Bins x latents for each trial, all starting at the same time from the aligning event.
    labels
        0 or 1 for each training trial.
    training
        The trials to learn from.
    first_bin
        The first bin that the classifier learns from.
    pooled_bin
        This bin and all later ones share one Gaussian for each label.
    loss, C
        The machine's loss, and its weight against the penalty.
    groups
        A number for each trial. The training trials of a group are left out together, and their
        fold also judges the group's other trials. By default each training trial is left out alone.

    Returns
    -------
    Traces
        For every trial, whether or not it trained.
    """
    chosen = np.flatnonzero(training).tolist()
    lengths = [len(latents[trial]) for trial in chosen]
    X, owner = np.concatenate([latents[trial] for trial in chosen]), np.repeat(chosen, lengths)
    bins, y = np.concatenate([np.arange(n) for n in lengths]), labels[owner]
    groups = np.arange(len(latents)) if groups is None else groups
    cells = y * (pooled_bin + 1) + np.minimum(bins, pooled_bin)
    late = bins >= first_bin
    X_late, y_late = X[late], y[late]

    whole, converged = fit_plane(X_late, y_late, loss=loss, C=C)
    planes = [_unit(whole)]
    gaussians = [_gaussians(_distance(X, planes[0]), cells, pooled_bin + 1)]
    folds = np.zeros(len(latents), dtype=np.int64)
    left_out = progress(np.unique(groups[owner]).tolist(), "Leaving out trials")
    for group, (others, _) in zip(left_out, fold_splits(groups[owner]), strict=True):
        kept = others[late]
        plane, settled = fit_plane(X_late[kept], y_late[kept], loss=loss, C=C, start=whole)
        folds[groups == group], converged = len(planes), converged and settled
        planes.append(_unit(plane))
        values = _distance(X, planes[-1])[others]
        gaussians.append(_gaussians(values, cells[others], pooled_bin + 1))

    distances = [_distance(x, planes[fold]) for x, fold in zip(latents, folds, strict=True)]
    ratios = [log_ratios(d, gaussians[fold]) for d, fold in zip(distances, folds, strict=True)]
    return Traces(distances, ratios, folds, np.array(planes), gaussians[0], converged)


def fit_plane(
    X: Floats, y: Ints, *, loss: Loss = "squared_hinge", C: float = 1.0, start: Floats | None = None
) -> tuple[Floats, bool]:
    """Weights and then the intercept, in the units of ``X``; and whether the solver converged.

    Inputs are standardised, the classes are balanced, and the intercept is not penalised. Leaving
    out one trial barely moves the optimum, so it is reached from ``start`` in a step or two.
    """
    scaling = Scaling.of(X)
    scaled, weights = scaling.apply(X), balancing_weights(y, np.ones(len(y), dtype=bool))
    if start is not None:
        spread = np.where(scaling.varies, scaling.spread, 0.0)
        start = np.r_[start[:-1] * spread, start[-1] + start[:-1] @ scaling.center]
    if loss == "squared_hinge" or start is None:
        start, converged = fit_squared_hinge(scaled, y, weights, C=C, start=start)
    plane = start
    if loss == "hinge":
        plane, converged = _fit_hinge(scaled, y, C * weights, start)
    slopes = plane[:-1] / scaling.spread
    return np.r_[slopes, plane[-1] - slopes @ scaling.center], converged


def _fit_hinge(X: Floats, y: Ints, costs: Floats, near: Floats) -> tuple[Floats, bool]:
    """The plain hinge, by liblinear.

    That penalises the intercept. So the origin is moved onto a plane that is near the optimum,
    which leaves next to no intercept to penalise.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import LinearSVC

    origin = -near[-1] * near[:-1] / (near[:-1] @ near[:-1] or 1.0)
    machine = LinearSVC(loss="hinge", tol=0.01, max_iter=10**5, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        machine.fit(X - origin, y, sample_weight=costs)
    (slopes,) = machine.coef_
    plane = np.r_[slopes, machine.intercept_ - slopes @ origin]
    return plane, bool(machine.n_iter_ < machine.max_iter)


def predict_sides(X: Floats, labelings: Ints, folds: Ints, *, loss: Loss, C: float) -> Ints:
    """Held-out predictions, labelings x trials, by the machine that `fit_plane` fits."""
    if loss == "squared_hinge":
        return predict_many(X, labelings, folds, "svm", C=C)
    predictions = np.empty_like(labelings)
    for train, test in fold_splits(folds):
        for row, labels in enumerate(labelings[:, train]):
            if labels.min() == labels.max():
                predictions[row, test] = labels[0]
            else:
                plane, _ = fit_plane(X[train], labels, loss=loss, C=C)
                predictions[row, test] = _distance(X[test], plane) > 0
    return predictions


def _unit(plane: Floats) -> Floats:
    return plane / (np.linalg.norm(plane[:-1]) or 1.0)


def _distance(X: Floats, plane: Floats) -> Floats:
    return X @ plane[:-1] + plane[-1]


def _gaussians(values: Floats, cells: Ints, n_bins: int) -> Floats:
    n = np.bincount(cells, minlength=2 * n_bins).astype(float)
    n[n < MIN_POINTS] = np.nan
    mean = np.bincount(cells, values, 2 * n_bins) / n
    sd = np.sqrt(np.bincount(cells, (values - mean[cells]) ** 2, 2 * n_bins) / (n - 1))
    return np.stack([mean, np.where(sd > 0, sd, np.nan)]).reshape(2, 2, n_bins)


def log_ratios(values: Floats, gaussians: Floats) -> Floats:
    """The log density under label 1's Gaussians less label 0's. Bins are on the last axis."""
    means, sds = gaussians[..., np.minimum(np.arange(values.shape[-1]), gaussians.shape[-1] - 1)]
    left, right = (
        -np.log(sd) - ((values - mean) / sd) ** 2 / 2 for mean, sd in zip(means, sds, strict=True)
    )
    return np.asarray(right - left)


def sign_changes(trace: Floats) -> Ints:
    """The bins after which a trace is on the other side of zero."""
    return np.flatnonzero(np.diff(trace > 0))


def crossing_times(trace: Floats, times: Floats) -> Floats:
    """When a trace crosses zero, interpolated between the bins at these times."""
    i = sign_changes(trace)
    return times[i] + (times[i + 1] - times[i]) * trace[i] / (trace[i] - trace[i + 1])


def changes_mind(trace: Floats, log_ratio: Floats, ratio: float = 10.0) -> bool:
    """The three-part rule: a sign change, and a point ``ratio`` times likelier for each side."""
    return bool(rule_margin(trace, log_ratio) >= np.log(ratio))


def rule_margin(traces: Floats, log_ratio: Floats) -> Floats:
    """The log of the highest ratio at which the rule is met; -inf without a change of sign.

    Bins are on the last axis, and those that are NaN do not count.
    """
    for_right = np.fmax.reduce(log_ratio, axis=-1, initial=-np.inf)
    for_left = np.fmax.reduce(-log_ratio, axis=-1, initial=-np.inf)
    crossed = (traces > 0).any(axis=-1) & (traces <= 0).any(axis=-1)
    return np.where(crossed, np.minimum(for_left, for_right), -np.inf)


def padded(trials: Sequence[Floats]) -> Floats:
    """Trials of any lengths as one array, with NaN after each one's end."""
    lengths = np.array([len(trial) for trial in trials])
    values = np.concatenate(trials)
    whole = np.full((len(trials), lengths.max(), *values.shape[1:]), np.nan)
    whole[np.arange(lengths.max()) < lengths[:, None]] = values
    return whole
