"""Exact GPFA inference for trials of every length, from one factorisation.

With ``R^(-1/2) C = Q S'``, the projection ``z_t = Q' R^(-1/2) (y_t - d) = S' x_t + N(0, I)`` holds
all that a bin says about its latents. Ordered by time, a trial's ``z`` has the block Toeplitz
covariance ``Sigma = I + S' K S``, and a short trial's is the leading block of a long one's. So one
lower triangular ``W`` with ``W Sigma W' = I`` serves them all. Levinson's recursion gives its rows
in turn, so that neither matrix is ever held whole.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from nwb_explore.models._types import Floats

GP_NOISE = 1e-3  # the white share of each latent's unit variance, fixed as in Yu et al. 2009
_BINS_PER_BATCH = 2**17
_BINS_PER_STEP = 8


class Parameters(NamedTuple):
    """``C`` (units x latents), ``d``, the diagonal of ``R``, and timescales in bins."""

    loadings: Floats
    mean: Floats
    noise_variance: Floats
    timescales: Floats


class Expectations(NamedTuple):
    """Sums over all bins under the posterior, where ``x`` is the latents followed by a 1."""

    log_likelihood: float
    yx: Floats
    xx: Floats
    timescale_gradient: Floats  # of the log-likelihood, by the log timescales


class Kernels(NamedTuple):
    """Each latent's kernel, latents x lags, and its slope by the log timescale."""

    values: Floats
    slopes: Floats


class Batch:
    """Trials laid end to end, longest first; ``trials`` gives their original positions."""

    def __init__(self, trials: Sequence[Floats], positions: list[int]) -> None:
        self.trials = positions
        self.lengths = np.array([len(trials[position]) for position in positions])
        self.y = np.concatenate([trials[position] for position in positions])
        self.present = np.arange(self.lengths[0]) < self.lengths[:, None]
        self.sum = self.y.sum(axis=0)
        self.sum_of_squares = np.einsum("bu,bu->u", self.y, self.y)


def make_batches(trials: Sequence[Floats]) -> list[Batch]:
    """Group trials of like length, so that padding them takes bounded memory."""
    order = sorted((i for i, y in enumerate(trials) if len(y)), key=lambda i: -len(trials[i]))
    batches = []
    while order:
        size = max(1, _BINS_PER_BATCH // len(trials[order[0]]))
        batches.append(Batch(trials, order[:size]))
        order = order[size:]
    return batches


def autocovariance(timescales: Floats, n_bins: int) -> Kernels:
    """The squared exponential kernels of these timescales, over ``n_bins`` lags."""
    squared = (np.arange(n_bins) / timescales[:, None]) ** 2
    # The cut keeps subnormal numbers, which are very slow, out of the products.
    smooth = (1 - GP_NOISE) * np.exp(-squared / 2) * (squared < 100)
    return Kernels(smooth + GP_NOISE * (squared == 0), smooth * squared)


def _whitening_rows(lags: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the rows of ``W`` for a few bins at a time, as bins x latents x bins x latents.

    ``lags`` holds the blocks of ``Sigma``. They are symmetric, so the backward predictor is the
    forward one reversed.
    """
    n_bins, p, _ = lags.shape
    backward = np.zeros((p, n_bins, p))
    backward[:, 0] = np.eye(p)
    forward, error = backward[:, :1].copy(), lags[0]
    root = dtrtri(np.linalg.cholesky(error), lower=True)[0]
    for first in range(0, n_bins, _BINS_PER_STEP):
        stop = min(first + _BINS_PER_STEP, n_bins)
        rows = np.zeros((stop - first, p, stop * p))
        for t in range(first, stop):
            if t:
                past = forward.reshape(p, -1)
                partial = past @ lags[1 : t + 1].reshape(-1, p) @ root.T
                backward[:, 1 : t + 1] -= (partial @ root @ past).reshape(p, t, p)
                forward = backward[:, t::-1].copy()
                error = error - partial @ partial.T
                root = dtrtri(np.linalg.cholesky(error), lower=True)[0]
            rows[t - first, :, : (t + 1) * p] = root @ forward.reshape(p, -1)
        yield first, rows.reshape(-1, p, stop, p)


class Posterior:
    """One batch's log-likelihood and latents; with ``learning``, also what an EM step needs."""

    def __init__(self, parameters: Parameters, batch: Batch, *, learning: bool = False) -> None:
        loadings, mean, noise, timescales = parameters
        self._batch, self._timescales = batch, timescales
        (n_trials, n_bins), p = batch.present.shape, len(timescales)
        basis, upper = np.linalg.qr(loadings / np.sqrt(noise)[:, None])
        projection = basis / np.sqrt(noise)[:, None]
        self._mixing, self._unmixing = upper.T, np.linalg.pinv(upper.T)
        self._z = batch.y @ projection - mean @ projection
        lags = upper * autocovariance(timescales, n_bins).values.T[:, None] @ upper.T
        lags[0] += np.eye(p)

        z = np.zeros((n_trials, n_bins, p))
        z[batch.present] = self._z
        self._innovations, self._solved = np.zeros_like(z), np.zeros_like(z)
        self._roots = np.empty((n_bins, p, p))
        self._precision_blocks = np.zeros((p, p))
        self._precision_by_latent = np.zeros((p, n_bins, n_bins) if learning else 0)
        reaching = batch.present.sum(axis=0)
        for first, rows in _whitening_rows(lags):
            n, stop = reaching[first], rows.shape[2]
            flat = rows.reshape(-1, stop * p)
            white = (z[:n, :stop].reshape(n, -1) @ flat.T).reshape(n, -1, p)
            white *= batch.present[:n, first:stop, None]
            self._innovations[:n, first:stop] = white
            self._solved[:n, :stop] += (white.reshape(n, -1) @ flat).reshape(n, stop, p)
            self._roots[first:stop] = np.einsum("titj->tij", rows[:, :, first:])
            if learning:
                # Summed over trials, the inverse of Sigma is W' diag(trials reaching each bin) W.
                rows *= np.sqrt(reaching[first:stop, None, None, None])
                self._precision_blocks += rows.reshape(-1, p).T @ rows.reshape(-1, p)
                self._precision_by_latent[:, :stop, :stop] += self._products_by_latent(rows)

        n = len(batch.y)
        scatter = ((batch.sum_of_squares - 2 * mean * batch.sum + n * mean**2) / noise).sum()
        scatter += np.vdot(self._innovations, self._innovations) - np.vdot(self._z, self._z)
        log_det = n * np.log(2 * np.pi * noise).sum()
        log_det -= 2 * reaching @ np.log(np.einsum("tii->ti", self._roots)).sum(axis=1)
        self.log_likelihood = float(-(scatter + log_det) / 2)

    def latents(self, *, causal: bool = False) -> Floats:
        """Posterior means, bins x latents: ``S' x`` is ``z`` less its expected noise."""
        noise = self._solved
        if causal:
            noise = (self._innovations.swapaxes(0, 1) @ self._roots).swapaxes(0, 1)
        return (self._z - noise[self._batch.present]) @ self._unmixing

    def expectations(self) -> Expectations:
        """The E step's sums."""
        x, batch = self.latents(), self._batch
        n, p = x.shape
        spread = self._unmixing.T @ (n * np.eye(p) - self._precision_blocks) @ self._unmixing
        total = x.sum(axis=0)
        xx = np.block([[x.T @ x + spread, total[:, None]], [total, n]])
        by_kernel = (self._products_by_latent(self._solved) - self._precision_by_latent) / 2
        bins = np.arange(int(batch.lengths[0]))
        slopes = autocovariance(self._timescales, len(bins)).slopes[:, np.abs(bins - bins[:, None])]
        gradient = np.einsum("its,its->i", by_kernel, slopes)
        return Expectations(self.log_likelihood, np.c_[(x.T @ batch.y).T, batch.sum], xx, gradient)

    def _products_by_latent(self, rows: Floats) -> Floats:
        """Carry ... x bins x latents through ``S``, and sum each latent's outer products."""
        n_bins, p = rows.shape[-2:]
        mixed = (self._mixing @ rows.reshape(-1, p).T).reshape(p, -1, n_bins)
        return mixed.swapaxes(1, 2) @ mixed


def expect(parameters: Parameters, batches: Sequence[Batch]) -> Expectations:
    """The E step over all trials."""
    parts = [Posterior(parameters, batch, learning=True).expectations() for batch in batches]
    return Expectations._make(sum(terms) for terms in zip(*parts, strict=True))
