"""Gaussian-process factor analysis (Yu et al. 2009)."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import compress, pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.messages import progress
from nwb_explore.models._types import Bools, Floats, RandomState
from nwb_explore.models.stats.folds import contiguous_folds, fold_splits

from ._gpfa_inference import Batch, Parameters, Posterior, autocovariance, make_batches
from ._gpfa_learning import Fit, LikelihoodAscent


class GPFA(BaseEstimator):
    """Smooth, low-dimensional trajectories behind a population's activity on single trials.

    ``y_t = C x_t + d + N(0, R)``, with ``R`` diagonal. Each latent is an independent Gaussian
    process with covariance ``0.999 exp(-lag^2 / (2 timescale^2))``, plus 0.001 at lag 0.

    **Input is used as given: pass the square roots of spike counts.** Trials are a list of
    bins x units arrays, and may differ in length.

    Parameters
    ----------
    n_latents
        The number of latents; fewer than the units.
    bin_size
        Seconds per bin, which gives ``timescales_`` their unit.
    max_iter
        The most steps from each start.
    tol
        The fit has converged once five steps gain, on average, less log-likelihood than this for
        each bin.
    max_bins
        Longer trials are cut into equal pieces for learning, which bounds its time and memory.
        Latents and likelihoods always come from whole trials.
    n_starts
        The first start is found from the data; the others are random rotations of it.
    random_state
        Seeds the starts after the first, and ``simulate``.

    Attributes
    ----------
    loadings_, mean_, noise_variance_
        ``C`` (units x latents), ``d`` and the diagonal of ``R``. A unit that was constant in
        training has no loadings and no noise, and is left out of every likelihood.
    timescales_
        Seconds, from the slowest latent to the fastest.
    log_likelihood_, log_likelihoods_
        Of the training trials; and of what was learned from, at the start and after each step.
    converged_, n_iter_
        Whether ``tol`` was met, and the steps taken.
    noise_at_bound_, timescales_at_bound_
        Units whose noise is at its floor, 1% of their variance, as a duplicate's is; and latents
        that are white or constant within a trial.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(2, size=(20, 15, 6))
    >>> trials = list(np.sqrt(counts))
    >>> GPFA(n_latents=2).fit(trials).transform(trials)[0].shape
    (15, 2)
    """

    def __init__(
        self,
        n_latents: int = 12,
        *,
        bin_size: float = 0.02,
        max_iter: int = 500,
        tol: float = 1e-5,
        max_bins: int = 200,
        n_starts: int = 1,
        random_state: RandomState = 0,
    ) -> None:
        self.n_latents = n_latents
        self.bin_size = bin_size
        self.max_iter = max_iter
        self.tol = tol
        self.max_bins = max_bins
        self.n_starts = n_starts
        self.random_state = random_state

    @classmethod
    def from_parameters(
        cls,
        loadings: ArrayLike,
        mean: ArrayLike,
        noise_variance: ArrayLike,
        timescales: ArrayLike,
        *,
        bin_size: float = 0.02,
    ) -> Self:
        """Make a model from stored or chosen parameters.

        Parameters
        ----------
        loadings
            Units x latents.
        mean, noise_variance
            One for each unit.
        timescales
            Seconds, one for each latent.
        bin_size
            Seconds per bin.

        Returns
        -------
        GPFA
            Ready to score, transform and simulate.
        """
        given = Parameters._make(
            np.array(values, dtype=float) for values in (loadings, mean, noise_variance, timescales)
        )
        shapes = given.loadings.shape, given.mean.shape, given.noise_variance.shape
        if shapes != ((given.mean.size, given.timescales.size), *[(given.mean.size,)] * 2):
            raise InputError(
                "loadings must be units x latents, with one mean and noise variance for each unit "
                f"and one timescale for each latent; found {listing(v.shape for v in given)}."
            )
        if not ((given.timescales > 0).all() and (given.noise_variance >= 0).all()):
            raise InputError("Timescales must be positive, and noise variances not negative.")
        model = cls(given.timescales.size, bin_size=bin_size)
        model.loadings_, model.mean_, model.noise_variance_, model.timescales_ = given
        return model

    def fit(self, trials: Iterable[ArrayLike], y: None = None) -> Self:
        """Learn the parameters by maximum likelihood.

        Parameters
        ----------
        trials
            Bins x units arrays, usually the square roots of spike counts.
        y
            Unused; scikit-learn passes it.

        Returns
        -------
        GPFA
            This model, fitted.
        """
        self._check_settings()
        data = _as_trials(trials)
        n_bins, first = sum(map(len, data)), next(trial[0] for trial in data if len(trial))
        varies = np.any([(trial != first).any(axis=0) for trial in data], axis=0)
        if self.n_latents >= min(varies.sum(), n_bins - 1):
            raise UnsuitableError(
                f"Cannot find {counted(self.n_latents, 'latent')} in {counted(n_bins, 'bin')} of "
                f"{counted(varies.sum(), 'unit')} that vary: both must be more. Lower n_latents."
            )
        if not varies.all():
            constant = listing(np.flatnonzero(~varies))
            warnings.warn(f"GPFA leaves out constant units: columns {constant}.", stacklevel=2)
        center = np.sum([trial.sum(axis=0) for trial in data], axis=0) / n_bins
        pieces = [
            piece
            for trial in _centered(data, center, varies)
            for piece in np.array_split(trial, max(1, -(-len(trial) // self.max_bins)))
        ]
        ascent = LikelihoodAscent(make_batches(pieces), self.n_latents)
        was_cut = len(pieces) > len(data)
        del pieces
        rng = np.random.default_rng(self.random_state)
        starts = (ascent.start(rng if start else None) for start in range(self.n_starts))
        fits = (ascent.climb(start, self.max_iter, self.tol) for start in starts)
        best = max(fits, key=lambda fit: fit.log_likelihoods[-1])
        self._keep(best, ascent, center, varies)
        self.log_likelihood_ = self.score(data) if was_cut else float(best.log_likelihoods[-1])
        return self

    def _keep(self, best: Fit, ascent: LikelihoodAscent, center: Floats, varies: Bools) -> None:
        """Set the attributes, for all units, from a fit to the centered ones that vary."""
        loadings, mean, noise, timescales = best.parameters
        order = np.argsort(-timescales, kind="stable")
        self.loadings_ = np.zeros((len(varies), self.n_latents))
        self.loadings_[varies] = (loadings * _signs(loadings))[:, order]
        self.mean_, self.noise_variance_ = center, np.zeros(len(varies))
        self.mean_[varies] += mean
        self.noise_variance_[varies] = noise
        self.timescales_ = timescales[order] * self.bin_size
        self.noise_at_bound_ = np.zeros(len(varies), dtype=bool)
        self.noise_at_bound_[varies] = np.isclose(noise, ascent.noise_floor, atol=0)
        at_bound = np.isclose(timescales[order, None], ascent.timescale_bounds)
        self.timescales_at_bound_ = at_bound.any(axis=1)
        self.log_likelihoods_, self.converged_ = best.log_likelihoods, bool(best.converged)
        self.n_iter_ = len(best.log_likelihoods) - 1

    def score(self, trials: Iterable[ArrayLike], y: None = None) -> float:
        """Measure how well the model explains trials, which are prepared as for ``fit``.

        Returns
        -------
        float
            The exact log-likelihood, summed over trials.
        """
        parameters, batches = self._prepare(_as_trials(trials))
        return sum(Posterior(parameters, batch).log_likelihood for batch in batches)

    def transform(
        self, trials: Iterable[ArrayLike], *, orthonormal: bool = True, causal: bool = False
    ) -> list[Floats]:
        """Infer each trial's latents.

        Parameters
        ----------
        trials
            Bins x units arrays, prepared as for ``fit``.
        orthonormal
            Give coordinates along ``orthonormal_loadings_``, in which distances are those between
            the units' denoised activity. Otherwise give the model's own ``x``.
        causal
            Use only each bin and those before it. Otherwise every bin has seen the whole trial.

        Returns
        -------
        list of ndarray
            Each trial's posterior means, bins x latents.
        """
        data = _as_trials(trials)
        parameters, batches = self._prepare(data)
        latents = [np.empty((0, len(self.timescales_)))] * len(data)
        for batch in batches:
            x = Posterior(parameters, batch).latents(causal=causal)
            if orthonormal:
                x = x @ (self.loadings_.T @ self.orthonormal_loadings_)
            edges = pairwise(np.r_[0, np.cumsum(batch.lengths)])
            for trial, (first, stop) in zip(batch.trials, edges, strict=True):
                latents[trial] = x[first:stop]
        return latents

    @property
    def orthonormal_loadings_(self) -> Floats:
        """An orthonormal basis of the loadings, units x latents, by falling shared variance."""
        basis = np.linalg.svd(self.loadings_, full_matrices=False)[0]
        return basis * _signs(basis)

    def simulate(
        self, lengths: Iterable[int], *, random_state: RandomState = None
    ) -> tuple[list[Floats], list[Floats]]:
        """Draw trials from the model.

        Parameters
        ----------
        lengths
            The number of bins of each trial.
        random_state
            By default, the model's own.

        Returns
        -------
        activity : list of ndarray
            Bins x units for each trial.
        latents : list of ndarray
            Bins x latents for each trial.
        """
        check_is_fitted(self)
        rng = np.random.default_rng(self.random_state if random_state is None else random_state)
        lengths = list(lengths)
        kernels = autocovariance(self.timescales_ / self.bin_size, max(lengths)).values
        roots = np.linalg.cholesky([toeplitz(kernel) for kernel in kernels])
        white = (rng.normal(size=(len(roots), n, 1)) for n in lengths)
        latents = [(roots[:, : x.shape[1], : x.shape[1]] @ x)[..., 0].T for x in white]
        sd = np.sqrt(self.noise_variance_)
        return [rng.normal(x @ self.loadings_.T + self.mean_, sd) for x in latents], latents

    def _check_settings(self) -> None:
        least = {"n_latents": 1, "max_iter": 0, "max_bins": 2, "n_starts": 1}
        faults = [
            f"{name} is {value!r}, but must be a whole number of at least {least[name]}."
            for name, value in self.get_params().items()
            if name in least and not (isinstance(value, int | np.integer) and value >= least[name])
        ]
        if not 0 < self.bin_size < np.inf:
            faults.append(f"bin_size is {self.bin_size}, but must be a positive number of seconds.")
        if not self.tol >= 0:
            faults.append(f"tol is {self.tol}, but must not be negative.")
        if faults:
            raise InputError(*faults)

    def _prepare(self, data: list[Floats]) -> tuple[Parameters, list[Batch]]:
        check_is_fitted(self)
        if data[0].shape[1] != len(self.mean_):
            raise InputError(
                f"The trials have {counted(data[0].shape[1], 'unit')}, but the model has "
                f"{len(self.mean_)}. Each trial is bins x units."
            )
        used = self.noise_variance_ > 0
        parameters = Parameters(
            self.loadings_[used],
            np.zeros(used.sum()),
            self.noise_variance_[used],
            self.timescales_ / self.bin_size,
        )
        return parameters, make_batches(_centered(data, self.mean_, used))


def default_latents(n_units: int, most: int = 12) -> int:
    """As many latents as leave three units for each, up to ``most``."""
    return max(1, min(most, n_units // 3))


def held_out_log_likelihoods(
    model: GPFA, trials: Sequence[Floats], candidates: Sequence[int], n_folds: int
) -> Floats:
    """The log-likelihood of each contiguous fold, candidates x folds, for numbers of latents."""
    splits = list(fold_splits(contiguous_folds(len(trials), n_folds)))
    scores = np.empty((len(candidates), n_folds))
    for row, fold in progress(np.ndindex(scores.shape), "Cross-validating GPFA", scores.size):
        fitted = clone(model).set_params(n_latents=candidates[row])
        with warnings.catch_warnings():
            # A sparse unit may be silent in a training set; all candidates leave it out alike.
            warnings.filterwarnings("ignore", "GPFA leaves out")
            fitted.fit(compress(trials, splits[fold].train))
        scores[row, fold] = fitted.score(compress(trials, splits[fold].test))
    return scores


def _as_trials(trials: Iterable[ArrayLike]) -> list[Floats]:
    data = [np.asarray(trial, dtype=float) for trial in trials]
    if not any(trial.size for trial in data):
        raise InputError("There are no bins. Give a list of trials, each bins x units.")
    odd = [i for i, y in enumerate(data) if y.ndim != 2 or y.shape[1:] != data[0].shape[1:]]
    if odd:
        raise InputError(
            f"Trials {listing(odd)} have shapes {listing(data[i].shape for i in odd)}. Give a "
            "list of trials, each bins x units, with the same units."
        )
    missing = [i for i, trial in enumerate(data) if not np.isfinite(trial).all()]
    if missing:
        raise InputError(
            f"Trials {listing(missing)} hold NaN or infinite values. Cut each trial to the bins "
            "that were observed."
        )
    return data


def _centered(data: list[Floats], center: Floats, used: Bools) -> list[Floats]:
    """Take the mean out first, or sums of squares would lose their precision to it."""
    return [trial - center if used.all() else (trial - center)[:, used] for trial in data]


def _signs(columns: Floats) -> Floats:
    """The signs that make each column's largest entry positive."""
    return np.where(columns.max(axis=0) >= -columns.min(axis=0), 1.0, -1.0)
