"""One Gaussian for each class, with a pooled covariance and a flat prior (Averbeck et al. 2006)."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from nwb_explore.errors import InputError
from nwb_explore.models._types import Floats, RandomState
from nwb_explore.models.stats.scaling import Scaling

_MIN_TRIALS_PER_UNIT = 1.5
_MIN_EIGENVALUE = 1e-6
_MIN_SHRINKAGE = 1e-3


class GaussianDecoder(ClassifierMixin, BaseEstimator):
    """Posterior over classes from Gaussians that share one covariance.

    Parameters
    ----------
    shrinkage
        How far, from 0 to 1, the correlations between units shrink towards zero. ``"auto"`` leaves
        them alone unless the covariance is near singular, and then takes Ledoit and Wolf's amount.
        Near singular means under 1.5 degrees of freedom for each unit, or a correlation matrix
        with an eigenvalue under 1e-6.

    Attributes
    ----------
    classes_, means_, covariance_, shrinkage_
        The Gaussians, fitted by maximum likelihood. A unit that never varies has no weight.
    coef_, intercept_
        The log posterior is ``X @ coef_.T + intercept_``, up to a constant for each row.

    Examples
    --------
    >>> rates = [[1, 8], [2, 9], [3, 7], [7, 2], [8, 1], [9, 3]]
    >>> decoder = GaussianDecoder().fit(rates, ["left"] * 3 + ["right"] * 3)
    >>> decoder.predict([[2, 7], [8, 4]]).tolist()
    ['left', 'right']
    >>> decoder.predict_proba([[5, 5]]).round(2).tolist()
    [[0.5, 0.5]]
    """

    def __init__(self, *, shrinkage: float | Literal["auto"] | None = "auto") -> None:
        self.shrinkage = shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to responses, trials x units, and one label for each trial.

        Returns
        -------
        GaussianDecoder
            This decoder, fitted.
        """
        X = _finite(X)
        self.classes_, codes = np.unique(np.asarray(y), return_inverse=True)
        if codes.shape != (len(X),) or len(X) <= len(self.classes_):
            raise InputError(
                f"Got {len(X)} trials, {codes.size} labels and {len(self.classes_)} classes. Give "
                "one label for each trial, and more trials than classes."
            )
        members = codes == np.arange(len(self.classes_))[:, None]
        self.means_ = members @ X / members.sum(axis=1, keepdims=True)
        residuals = X - self.means_[codes]
        freedom = len(X) - len(self.classes_)
        overall = Scaling.of(X)
        varies = overall.varies
        spread = np.sqrt((residuals[:, varies] ** 2).mean(axis=0))
        # A unit that is constant within classes, but differs between them, is no proof of class.
        total = overall.spread[varies]
        spread = np.where(spread > 1e-9 * total, spread, total / np.sqrt(len(X)))
        scaled = residuals[:, varies] / spread
        correlation = scaled.T @ scaled / len(X)
        np.fill_diagonal(correlation, 1.0)
        self.shrinkage_ = self._amount(scaled, correlation, freedom)
        correlation *= 1 - self.shrinkage_
        np.fill_diagonal(correlation, 1.0)

        center = X.mean(axis=0)
        offsets = (self.means_ - center)[:, varies] / spread
        if self.shrinkage_ or self.shrinkage == "auto":
            weights = np.linalg.solve(correlation, offsets.T).T
        else:
            weights = offsets @ np.linalg.pinv(correlation, rtol=1e-10, hermitian=True)
        self.covariance_ = np.zeros((X.shape[1], X.shape[1]))
        self.covariance_[np.ix_(varies, varies)] = correlation * np.outer(spread, spread)
        self.coef_ = np.zeros_like(self.means_)
        self.coef_[:, varies] = weights / spread
        self.intercept_ = -0.5 * (weights * offsets).sum(axis=1) - self.coef_ @ center
        return self

    def _amount(self, scaled: Floats, correlation: Floats, freedom: int) -> float:
        if self.shrinkage != "auto":
            amount = self.shrinkage or 0.0
            if isinstance(amount, str) or not 0 <= amount <= 1:
                raise InputError(f'shrinkage is {amount!r}; give "auto" or a number from 0 to 1.')
            return float(amount)
        n_units = scaled.shape[1]
        enough = freedom >= _MIN_TRIALS_PER_UNIT * n_units
        if n_units < 2 or (enough and np.linalg.eigvalsh(correlation)[0] > _MIN_EIGENVALUE):
            return 0.0
        from sklearn.covariance import ledoit_wolf_shrinkage

        amount = ledoit_wolf_shrinkage(scaled, assume_centered=True)
        return float(np.clip(amount, _MIN_SHRINKAGE, 1.0))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Score each class, given responses as trials x units.

        Returns
        -------
        ndarray
            Trials x classes: the log posterior, up to a constant for each trial.
        """
        return _finite(X) @ self.coef_.T + self.intercept_

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Give the log posterior of each class, given responses as trials x units.

        Returns
        -------
        ndarray
            Trials x classes, in the order of ``classes_``.
        """
        return log_softmax(self.decision_function(X), axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Give the posterior of each class, given responses as trials x units.

        Returns
        -------
        ndarray
            Trials x classes, in the order of ``classes_``. Each row sums to 1.
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Decode responses, given as trials x units.

        Returns
        -------
        ndarray
            The most probable class of each trial.
        """
        return self.classes_[self.decision_function(X).argmax(axis=1)]

    def simulate(self, y: ArrayLike, *, random_state: RandomState = None) -> Floats:
        """Draw one response for each label from the fitted Gaussians.

        Returns
        -------
        ndarray
            Trials x units.
        """
        if not np.isin(y, self.classes_).all():
            raise InputError(f"Every label must be one of the classes {self.classes_.tolist()}.")
        means = self.means_[np.searchsorted(self.classes_, y)]
        rng = np.random.default_rng(random_state)
        return means + rng.multivariate_normal(
            np.zeros(means.shape[1]), self.covariance_, len(means)
        )


def _finite(X: ArrayLike) -> Floats:
    responses = np.asarray(X, dtype=float)
    if responses.ndim != 2 or not np.isfinite(responses).all():
        raise InputError("Responses must be trials x units, with no missing values.")
    return responses
