"""The choice-predictive subspace of Ebitz et al. 2018, and how trials scatter in it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.newton import balancing_weights, fit_multinomial
from nwb_explore.models.stats.effects import known_mean
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.scaling import Scaling

_DISTANCES_PER_PASS = 4_000_000
_LANDMARKS_PER_ARM = 50


class ChoiceSubspace(BaseEstimator):
    """Project population activity onto the log odds of each choice.

    With K arms there are K - 1 axes. Axis i is a logistic regression of "arm i was chosen" on the
    units' rates, and the last arm lies where all axes are negative. Misses (-1) are left out.

    Parameters
    ----------
    n_arms
        The number of arms; by default, one more than the highest choice.
    C
        Inverse strength of a ridge penalty on the weights of the standardized rates. ``inf`` is
        plain maximum likelihood, which has no solution when the choices can be separated exactly.
    balanced
        Give every arm the same total weight, so that the log odds assume equally likely choices.

    Attributes
    ----------
    coef_, intercept_
        Axes x units, in the units of ``X``; and one intercept for each axis.
    converged_
        Whether every axis converged.

    Examples
    --------
    >>> rates = [[9, 1], [8, 2], [1, 9], [2, 7]]
    >>> ChoiceSubspace().fit(rates, [0, 0, 1, 1]).predict([[7, 1], [0, 8]]).tolist()
    [0, 1]
    """

    def __init__(self, n_arms: int | None = None, *, C: float = 1.0, balanced: bool = True) -> None:
        self.n_arms = n_arms
        self.C = C
        self.balanced = balanced

    def fit(self, X: ArrayLike, choices: ArrayLike) -> Self:
        """Fit the axes to rates, trials x units.

        Returns
        -------
        ChoiceSubspace
            This model, fitted.
        """
        rates, arms = _checked(X, choices, self.n_arms)
        if not self.C > 0:
            raise InputError(f"C is {self.C}, but must be above 0.")
        rates, arms = rates[arms >= 0], arms[arms >= 0]
        if len(np.unique(arms)) < 2:
            raise UnsuitableError("A choice subspace needs trials from at least 2 arms.")
        scaling = Scaling.of(rates)
        everything = np.ones(len(arms), dtype=bool)
        weights = balancing_weights(arms, everything) if self.balanced else everything * 1.0
        standard = scaling.apply(rates)[None]
        fits = [
            fit_multinomial(standard, (arms == arm).astype(np.int64), 2, weights[None], C=self.C)
            for arm in range((self.n_arms or arms.max() + 1) - 1)
        ]
        axes = np.array([coefficients[0, 0] for coefficients, _ in fits])
        self.coef_ = axes[:, :-1] / scaling.spread
        self.intercept_ = axes[:, -1] - self.coef_ @ scaling.center
        self.converged_ = all(converged.all() for _, converged in fits)
        self._reference = self.transform(rates), arms
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Project rates, whose last dimension is the units, onto the axes.

        Returns
        -------
        ndarray
            Coordinates in log odds. The last dimension becomes the axes.
        """
        check_is_fitted(self)
        rates = np.asarray(X, dtype=float)
        if rates.shape[-1:] != self.coef_.shape[1:]:
            raise InputError(
                f"X has shape {rates.shape}, but its last dimension must be the "
                f"{self.coef_.shape[1]} units that the axes were fitted to."
            )
        return rates @ self.coef_.T + self.intercept_

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Give each arm's probability, from rates whose last dimension is the units.

        Returns
        -------
        ndarray
            The last dimension becomes the arms. The last arm's probability is that of none of the
            others being chosen.
        """
        return arm_probabilities(self.transform(X))

    def predict(self, X: ArrayLike) -> Ints:
        """Decode the choice from rates whose last dimension is the units.

        Returns
        -------
        ndarray
            The likeliest arm, from 0.
        """
        return self.predict_proba(X).argmax(axis=-1)

    def scatter(self, X: ArrayLike, choices: ArrayLike) -> Floats:
        """The scatter index of new trials, against those that the axes were fitted to.

        It is the mean distance to trials with the same choice over that to all other trials: near
        1 when activity says nothing of the choice, and lower as it clusters.

        Returns
        -------
        ndarray
            One index for each trial, and NaN for a miss.
        """
        check_is_fitted(self)
        rates, arms = _checked(X, choices, len(self.coef_) + 1)
        index = scatter_index(*mean_distances(self.transform(rates), arms, *self._reference))
        return np.where(arms >= 0, index, np.nan)


def arm_probabilities(coordinates: Floats) -> Floats:
    """The last dimension, which is the axes, becomes the arms."""
    # Independent axes give "this arm alone" odds of exp(coordinate) against "none".
    return softmax(np.concatenate([coordinates, 0 * coordinates[..., :1]], axis=-1), axis=-1)


@dataclass(frozen=True)
class Projection:
    """Every trial in every epoch, as seen by the axes of its own fold."""

    models: list[ChoiceSubspace]
    coordinates: Floats  # trials x epochs x axes
    within: Floats  # trials x epochs
    between: Floats


def project(model: ChoiceSubspace, rates: Floats, choices: Ints, folds: Ints) -> Projection:
    """Fit to the first epoch of rates, trials x epochs x units, and measure distances in all.

    A trial is compared only with the trials that its axes were fitted to. Its neighbors in time,
    which in exploitation share both its choice and its drift, are thereby kept out. A lost unit
    (NaN) takes its mean over those trials.
    """
    models, parts = [], []
    for train, test in fold_splits(folds):
        filled = np.where(np.isnan(rates), np.nan_to_num(known_mean(rates[train], 0)), rates)
        models.append(clone(model).fit(filled[train, 0], choices[train]))
        points = models[-1].transform(filled)
        distances = [
            mean_distances(
                epoch[test],
                choices[test],
                epoch[train],
                choices[train],
                leave_out_self=bool(train.all()),
            )
            for epoch in points.swapaxes(0, 1)
        ]
        parts.append((points[test], *np.transpose(distances, (1, 2, 0))))
    return Projection(models, *map(np.concatenate, zip(*parts, strict=True)))


def mean_distances(
    points: Floats,
    choices: Ints,
    reference: Floats,
    reference_choices: Ints,
    *,
    leave_out_self: bool = False,
) -> tuple[Floats, Floats]:
    """Each point's mean distance to reference points with the same choice, and with another."""
    n_arms = max(choices.max(initial=0), reference_choices.max()) + 1
    members = (reference_choices[:, None] == np.arange(n_arms)).astype(float)
    n_passes = 1 + len(points) * len(reference) // _DISTANCES_PER_PASS
    sums = np.vstack(
        [cdist(part, reference) @ members for part in np.array_split(points, n_passes)]
    )
    same, n_same = sums[np.arange(len(points)), choices], members.sum(axis=0)[choices]
    with np.errstate(invalid="ignore"):
        return same / (n_same - leave_out_self), (sums.sum(axis=1) - same) / (len(members) - n_same)


def landmark_distances(versions: Floats, choices: Ints, folds: Ints) -> tuple[Floats, Floats]:
    """`mean_distances` in each of many versions of the points, versions x trials x axes.

    For speed, evenly spaced trials of each arm stand for the rest. Those of a trial's own fold do
    not count, unless there is only one fold.
    """
    by_arm = [np.flatnonzero(choices == arm) for arm in np.unique(choices)]
    spaced = [rows[:: -(-len(rows) // _LANDMARKS_PER_ARM)] for rows in by_arm]
    landmarks = np.concatenate(spaced)
    shares = np.concatenate(
        [np.full(len(few), len(rows) / len(few)) for rows, few in zip(by_arm, spaced, strict=True)]
    )
    groups = folds if folds.any() else np.arange(len(folds))
    weights = shares * (groups[:, None] != groups[landmarks])
    same = choices[:, None] == choices[landmarks]
    sides = np.array([weights * same, weights * ~same])
    sums = [np.einsum("stl,tl->st", sides, cdist(each, each[landmarks])) for each in versions]
    with np.errstate(invalid="ignore"):
        within, between = (sums / sides.sum(axis=2)).swapaxes(0, 1)
    return within, between


def scatter_index(within: Floats, between: Floats) -> Floats:
    """Their ratio. Where all trials coincide, as in a silent bin, choice tells nothing: 1."""
    return np.divide(
        within, between, out=np.where(np.isnan(within), np.nan, 1.0), where=between != 0
    )


def _checked(X: ArrayLike, choices: ArrayLike, n_arms: int | None) -> tuple[Floats, Ints]:
    rates, arms = np.asarray(X, dtype=float), np.asarray(choices)
    if rates.ndim != 2 or arms.shape != rates.shape[:1]:
        raise InputError(
            f"X has shape {rates.shape} and choices {arms.shape}. Give trials x units, and one "
            "choice for each trial."
        )
    faults = []
    if not np.isfinite(rates).all():
        faults.append(
            "X holds NaN or infinity. Leave those trials out, or impute the units' means."
        )
    if (
        arms.dtype.kind not in "biuf"
        or not ((arms == np.round(arms * 1.0)) & (arms >= -1) & (arms < (n_arms or np.inf))).all()
    ):
        faults.append("Choices must be whole numbers from 0 and below n_arms, or -1 for a miss.")
    if faults:
        raise InputError(*faults)
    return rates, arms.astype(np.int64)
