"""Fit GPFA by EM with quasi-Newton acceleration.

Plain EM crawls along the directions in which the latents could absorb a change: their timescales,
and mixing or shifting them. Each step here is the EM step plus a scoring step along those
directions, corrected by the curvature seen in recent steps (L-BFGS). A step that does not raise
the likelihood gives way to a plain EM step, so the likelihood never falls.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nwb_explore.models._types import Floats

from ._gpfa_inference import Batch, Expectations, Parameters, autocovariance, expect

NOISE_FLOOR = 0.01  # of each unit's variance, as in Yu et al. 2009
SHORTEST_TIMESCALE = 0.25  # bins; such a latent is already white
LONGEST_TIMESCALE = 100.0  # longest trials; such a latent is already constant
_MEMORY = 20
_PATIENCE = 5
_DAMPING = 1e-2


class Fit(NamedTuple):
    """Where a climb ended, and the log-likelihood at its start and after each step."""

    parameters: Parameters
    log_likelihoods: Floats
    converged: bool


class _Point(NamedTuple):
    position: Floats
    gradient: Floats
    sums: Expectations


class _Parts(NamedTuple):
    """A position, or a direction, in its three parts. ``weights`` is ``[C d]``."""

    weights: Floats
    log_noise: Floats
    log_timescales: Floats


class LikelihoodAscent:
    """Climbs some batches' likelihood, over a vector of ``[C d]``, ``log R`` and log timescales."""

    def __init__(self, batches: Sequence[Batch], n_latents: int) -> None:
        self._batches, self._n_latents = batches, n_latents
        self._n_bins = sum(len(batch.y) for batch in batches)
        self._typical_length = sum((batch.lengths**2).sum() for batch in batches) // self._n_bins
        self._mean = np.sum([batch.sum for batch in batches], axis=0) / self._n_bins
        self._yy = np.sum([batch.sum_of_squares for batch in batches], axis=0)
        self._variance = self._yy / self._n_bins - self._mean**2
        self.noise_floor = NOISE_FLOOR * self._variance
        self.timescale_bounds = SHORTEST_TIMESCALE, LONGEST_TIMESCALE * batches[0].lengths[0]
        free, ones = np.full((len(self._mean), n_latents + 1), np.inf), np.ones(n_latents)
        low, high = np.log(self.timescale_bounds)
        self._low = self._join(-free, np.log(self.noise_floor), low * ones)
        self._high = self._join(free, np.log(2 * self._variance), high * ones)

    def start(self, rng: np.random.Generator | None) -> Parameters:
        """Factor analysis, rotated at random or else to set slow latents apart from fast ones."""
        p, noise = self._n_latents, self._variance / 2
        outer = np.outer(self._mean, self._mean)
        covariance = sum(batch.y.T @ batch.y for batch in self._batches) / self._n_bins - outer
        for _ in range(10):
            scale = np.sqrt(noise)
            values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
            gains = np.sqrt(np.maximum(values[-p:] - 1, 0.01))
            loadings = scale[:, None] * vectors[:, -p:] * gains
            noise = np.maximum(self._variance - (loadings**2).sum(axis=1), self.noise_floor)
        if rng is not None:
            rotation = np.linalg.qr(rng.normal(size=(p, p)))[0]
            return Parameters(loadings @ rotation, self._mean, noise, rng.uniform(2, 10, p))
        readout, lagged = vectors[:, -p:] / scale[:, None] / gains, np.zeros((p, p))
        for batch in self._batches:
            x = batch.y @ readout - self._mean @ readout
            lagged += x[3:].T @ x[:-3] / self._n_bins
        rotation = np.linalg.eigh(lagged + lagged.T)[1]
        return Parameters(loadings @ rotation, self._mean, noise, np.geomspace(3, 8, p))

    def climb(self, start: Parameters, max_iter: int, tol: float) -> Fit:
        """Take steps until several in a row gain less than ``tol`` a bin, or ``max_iter``."""
        weights = np.c_[start.loadings, start.mean]
        here = self._visit(
            self._join(weights, np.log(start.noise_variance), np.log(start.timescales))
        )
        history = [here.sums.log_likelihood]
        memory: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        converged = False
        while len(history) <= max_iter and not converged:
            there = self._accelerated_step(here, memory)
            if there is None:
                memory.clear()
                there = self._visit(self._maximize(here))
            moved, bent = there.position - here.position, here.gradient - there.gradient
            if moved @ bent > 0:
                memory.append((moved, bent))
            here = max(there, here, key=lambda point: point.sums.log_likelihood)  # for rounding
            history.append(here.sums.log_likelihood)
            if len(history) > _PATIENCE:
                gain = (history[-1] - history[-1 - _PATIENCE]) / _PATIENCE
                converged = gain < tol * self._n_bins
        return Fit(self._parameters(here.position), np.array(history), converged)

    @staticmethod
    def _join(weights: Floats, log_noise: Floats, log_timescales: Floats) -> Floats:
        return np.r_[weights.ravel(), log_noise, log_timescales]

    def _split(self, vector: Floats) -> _Parts:
        q, p = len(self._mean), self._n_latents
        return _Parts(vector[: -q - p].reshape(q, p + 1), vector[-q - p : -p], vector[-p:])

    def _parameters(self, position: Floats) -> Parameters:
        weights, log_noise, log_timescales = self._split(position)
        return Parameters(
            weights[:, :-1], weights[:, -1], np.exp(log_noise), np.exp(log_timescales)
        )

    def _residual(self, weights: Floats, sums: Expectations) -> Floats:
        """Each unit's expected squared error, summed over bins."""
        return self._yy + ((weights @ sums.xx - 2 * sums.yx) * weights).sum(axis=1)

    def _visit(self, position: Floats) -> _Point:
        """The E step, and the likelihood's gradient, which is that of EM's objective."""
        position = np.clip(position, self._low, self._high)
        parameters, weights = self._parameters(position), self._split(position).weights
        sums, noise = expect(parameters, self._batches), parameters.noise_variance
        gradient = self._join(
            (sums.yx - weights @ sums.xx) / noise[:, None],
            (self._residual(weights, sums) / noise - self._n_bins) / 2,
            sums.timescale_gradient,
        )
        gradient[np.where(gradient < 0, position <= self._low, position >= self._high)] = 0
        return _Point(position, gradient, sums)

    def _maximize(self, here: _Point) -> Floats:
        """The M step for ``C``, ``d`` and ``R``."""
        weights = np.linalg.solve(here.sums.xx, here.sums.yx.T).T.astype(float)
        noise = np.maximum(self._residual(weights, here.sums) / self._n_bins, self.noise_floor)
        return self._join(weights, np.log(noise), self._split(here.position).log_timescales)

    def _accelerated_step(
        self, here: _Point, memory: Sequence[tuple[Floats, Floats]]
    ) -> _Point | None:
        direction, shares = here.gradient.copy(), []
        for moved, bent in reversed(memory):
            shares.append(moved @ direction / (moved @ bent))
            direction -= shares[-1] * bent
        direction = self._scoring(here)(direction)
        for (moved, bent), share in zip(memory, reversed(shares), strict=True):
            direction += (share - bent @ direction / (moved @ bent)) * moved
        direction[here.gradient == 0] = 0
        # The likelihood is far from quadratic over more than an e-fold of a variance or timescale.
        parts = self._split(direction)
        direction /= max(1.0, np.abs(np.r_[parts.log_noise, parts.log_timescales]).max())
        for length in (1, 0.3, 0.1):
            there = self._visit(here.position + length * direction)
            if there.sums.log_likelihood > here.sums.log_likelihood:
                return there
        return None

    def _scoring(self, here: _Point) -> Callable[[Floats], Floats]:
        """An approximate inverse of the information: EM's own, plus that of its slow directions."""
        loadings, _, noise, timescales = self._parameters(here.position)
        p, n = self._n_latents, self._n_bins
        slow, shift = _slow_information(
            loadings.T @ (loadings / noise[:, None]), timescales, int(self._typical_length)
        )

        def step(gradient: Floats) -> Floats:
            by_weights, by_noise, by_timescales = self._split(gradient)
            weights = noise[:, None] * np.linalg.solve(here.sums.xx, by_weights.T).T
            by_mixing = loadings.T @ by_weights
            solved = np.linalg.solve(n * slow, np.r_[by_mixing[:, :-1].ravel(), by_timescales])
            shifted = np.linalg.solve(n * shift, by_mixing[:, -1])
            weights += loadings @ np.c_[solved[:-p].reshape(p, p), shifted]
            return self._join(weights, 2 * by_noise / n, solved[-p:].astype(float))

        return step


def _slow_information(gram: Floats, timescales: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Whittle's approximation to the information in one bin, given ``gram = C' R^-1 C``.

    The first matrix is for ``E`` in ``C (I + E)`` and the log timescales; the second is for ``m``
    in ``d + C m``.
    """
    p = len(timescales)
    taper = 2 * (1 - np.arange(n_bins) / n_bins)
    taper[0] = 1
    power, slope = (
        np.fft.fft(lags * taper).real.T for lags in autocovariance(timescales, n_bins)
    )  # frequencies x latents
    precision = np.linalg.solve(np.eye(p) + gram * power[:, None], gram)
    right = precision * power[:, None]
    both = power[:, :, None] * right
    mixing = np.einsum("wik,wjl->ijkl", precision, both, optimize=True)
    mixing += np.einsum("wil,wkj->ijkl", right, right, optimize=True)
    cross = np.einsum("wik,wkj->ijk", precision * slope[:, None], right).reshape(-1, p)
    own = np.einsum("wik,wi,wk->ik", precision**2, slope, slope) / 2
    slow = np.block([[mixing.reshape(p * p, -1), cross], [cross.T, own]]) / n_bins
    # Latents of one timescale can be rotated freely, so the information is singular there.
    return slow + _DAMPING * np.eye(len(slow)), precision[0] + _DAMPING * np.eye(p)
