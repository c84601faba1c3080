"""Run lengths as a mixture of geometric distributions (Ebitz et al. 2018)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax, xlog1py
from sklearn.base import BaseEstimator

from nwb_explore.errors import InputError, UnsuitableError, listing
from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Bools, Floats, Ints, RandomState
from nwb_explore.models.stats.optimize import Parameter, bic, starting_points

# Keeps the logarithms finite for a component whose runs all last one trial, or never end.
_EDGE = 1e-12


class GeometricMixture(BaseEstimator):
    """A mixture of geometric distributions, fitted by expectation-maximization.

    A run of component ``k`` ends after each trial with probability ``1 / tau_k``::

        P(length = n) = sum_k weight_k * (1 - 1 / tau_k) ** (n - 1) / tau_k

    A censored run was cut short, and counts through ``P(length >= n)``.

    Parameters
    ----------
    n_components
        Number of geometric distributions.
    n_starts
        Number of starting points; the likeliest fit is kept.
    max_iter
        Most steps from each start.
    tol
        A start has converged when a step gains less log-likelihood than this.
    random_state
        Seeds the starting points.

    Attributes
    ----------
    time_constants_
        Each component's mean run length in trials, shortest first.
    weights_
        Each component's share of the runs.
    log_likelihood_, bic_, aic_, n_parameters_, converged_
        Quality of the fit.
    at_bound_
        Whether a component's runs all last one trial, or are never seen to end.

    Examples
    --------
    >>> GeometricMixture(n_components=1).fit([1, 2, 6]).time_constants_
    array([3.])
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        n_starts: int = 10,
        max_iter: int = 20_000,
        tol: float = 1e-7,
        random_state: RandomState = 0,
    ) -> None:
        self.n_components = n_components
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, lengths: ArrayLike, *, censored: ArrayLike | None = None) -> Self:
        """Fit run lengths, in trials; ``censored`` marks the runs that were cut short.

        Returns
        -------
        GeometricMixture
            This model, fitted.
        """
        if min(self.n_components, self.n_starts, self.max_iter) < 1:
            raise InputError("n_components, n_starts and max_iter must each be at least 1.")
        runs, cut = _checked(lengths, censored)
        if cut.all():
            raise UnsuitableError("No run was seen to end, so there is no interval to fit.")
        kinds, counts = np.unique(np.c_[runs - 1.0, ~cut], axis=0, return_counts=True)
        stays, ends = np.ascontiguousarray(kinds.T)
        fits = [
            _climb(stays, ends, counts.astype(float), 1 / start, self.max_iter, self.tol)
            for start in self._starts(runs)
        ]
        self.log_likelihood_, weights, hazards, self.converged_ = max(fits, key=lambda fit: fit[0])
        order = np.argsort(-hazards, kind="stable")
        self.weights_, self.time_constants_ = weights[order], 1 / hazards[order]
        self.at_bound_ = bool(hazards.max() > 1 - 1e-4 or hazards.min() * runs.max() < 1e-2)
        self.n_parameters_ = 2 * self.n_components - 1
        self.bic_ = bic(self.log_likelihood_, self.n_parameters_, len(runs))
        self.aic_ = 2 * self.n_parameters_ - 2 * self.log_likelihood_
        return self

    def score(self, lengths: ArrayLike, *, censored: ArrayLike | None = None) -> float:
        """Score run lengths.

        Returns
        -------
        float
            Their log-likelihood, in nats.
        """
        return float(logsumexp(self._log_joint(lengths, censored), axis=1).sum())

    def predict_proba(self, lengths: ArrayLike, *, censored: ArrayLike | None = None) -> Floats:
        """The probability that each run came from each component.

        Returns
        -------
        ndarray
            Runs x components.
        """
        return softmax(self._log_joint(lengths, censored), axis=1)

    def predict(self, lengths: ArrayLike, *, censored: ArrayLike | None = None) -> Ints:
        """Assign each run to its likeliest component.

        Returns
        -------
        ndarray
            Each run's component; 0 has the shortest runs.
        """
        return self._log_joint(lengths, censored).argmax(axis=1)

    def simulate(self, n_runs: int, *, random_state: RandomState = None) -> Ints:
        """Draw runs from the fitted mixture.

        Returns
        -------
        ndarray
            Their lengths, in trials.
        """
        rng = np.random.default_rng(random_state)
        return rng.geometric(1 / rng.choice(self.time_constants_, n_runs, p=self.weights_))

    def _starts(self, runs: Ints) -> Floats:
        longest = max(float(runs.max()), 2.0)
        taus = [Parameter(f"tau_{k}", 1.05, longest, log=True) for k in range(self.n_components)]
        return starting_points(taus, self.n_starts, self.random_state)

    def _log_joint(self, lengths: ArrayLike, censored: ArrayLike | None) -> Floats:
        runs, cut = _checked(lengths, censored)
        hazards = 1 / self.time_constants_
        with np.errstate(divide="ignore"):
            prior = np.log(self.weights_)
        return prior + xlog1py(runs[:, None] - 1, -hazards) + ~cut[:, None] * np.log(hazards)


def _checked(lengths: ArrayLike, censored: ArrayLike | None) -> tuple[Ints, Bools]:
    runs = np.asarray(lengths, dtype=float)
    cut = np.zeros(runs.shape, dtype=bool) if censored is None else np.asarray(censored, dtype=bool)
    if runs.ndim != 1 or cut.shape != runs.shape:
        raise InputError(
            f"lengths has shape {runs.shape} and censored {cut.shape}; give one of each per run."
        )
    wrong = ~np.isfinite(runs) | (runs < 1) | (runs != np.floor(runs))
    if wrong.any():
        raise InputError(
            f"lengths holds {listing(np.unique(runs[wrong]))}; a run lasts a whole number of "
            "trials, at least 1."
        )
    return runs.astype(np.int64), cut


@kernel
def _climb(
    stays: Floats, ends: Floats, counts: Floats, hazards: Floats, max_iter: int, tol: float
) -> tuple[float, Floats, Floats, bool]:
    """Expectation-maximization over the distinct runs, each seen ``counts`` times."""
    n = len(hazards)
    weights, joint, previous = np.full(n, 1 / n), np.empty(n), -np.inf
    for step in range(max_iter + 1):
        log_weights, log_stay, log_end = np.log(weights), np.log1p(-hazards), np.log(hazards)
        runs, ended, at_risk, total = np.zeros(n), np.zeros(n), np.zeros(n), 0.0
        for i in range(len(counts)):
            for k in range(n):
                joint[k] = log_weights[k] + stays[i] * log_stay[k] + ends[i] * log_end[k]
            top, mass = joint.max(), 0.0
            for k in range(n):
                joint[k] = np.exp(joint[k] - top)
                mass += joint[k]
            total += counts[i] * (top + np.log(mass))
            for k in range(n):
                share = counts[i] * joint[k] / mass
                runs[k] += share
                ended[k] += share * ends[i]
                at_risk[k] += share * (stays[i] + ends[i])
        if total - previous < tol or step == max_iter:
            break
        previous, weights = total, runs / runs.sum()
        hazards = np.minimum(np.maximum(ended / np.maximum(at_risk, 1e-300), _EDGE), 1 - _EDGE)
    return total, weights, hazards, total - previous < tol
