"""Whether a group's changes of mind are more than its own plans, never reversed, would show.

A weak or a late plan leaves the trace near the boundary, where noise alone meets Kaufman's rule. So
the null is built from the group itself. Its traces are fitted as a mixture of the training trials'
mean plan at many strengths and timings, and a surrogate is one such plan plus a training trial's
noise. A count of trials that meet the rule cannot tell a reversal from a plan that has yet to form,
so each one is weighed by how much better a reversal fits it than any steady plan does.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import toeplitz

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.effects import known_mean
from nwb_explore.models.stats.nulls import permutation_p

from .choice_trace import MIN_POINTS, log_ratios, rule_margin

# A negative strength is a plan for the other side that is held throughout, as on an error.
_STRENGTHS = np.array([-1.0, -0.5, 0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0])
_N_TIMES = 16  # at which a plan may form, or reverse
_SLOWLY = 2.5
_FAINT = 1.5  # standard deviations of the noise
_RIDGE = 0.1  # smoothing leaves next to no noise at high frequencies, and no signal either
_EM_STEPS = 100
_TRIALS_FOR_A_MEAN = 10
_POINTS_AT_ONCE = 10**6


class Group(NamedTuple):
    """Traces, trials x bins with NaN after a trial's end, and each trial's label, 0 or 1."""

    traces: Floats
    labels: Ints

    @property
    def signs(self) -> Floats:
        """A column that turns each trace toward its own label."""
        return 2.0 * self.labels[:, None] - 1


class Verdict(NamedTuple):
    """Of the tested group: the share expected to meet the rule, the evidence in excess, and p."""

    matched_rate: float = np.nan
    excess_evidence: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True)
class MatchedNull:
    """What the training trials say of plans and noise. Every array covers the searched bins alone.

    ``noise`` has their residuals, longest first. ``steady`` and ``reversing`` are plans x bins.
    """

    center: Floats
    noise: Floats
    whitener: Floats
    steady: Floats
    reversing: Floats
    gaussians: Floats
    first_bin: int
    ratio: float

    @classmethod
    def of(cls, training: Group, gaussians: Floats, first_bin: int, ratio: float) -> Self | None:
        """Learn from these trials, as far as five of them last; None if they are too few."""
        lengths = np.isfinite(training.traces).sum(axis=1)
        if np.bincount(training.labels[lengths > first_bin], minlength=2).min() < MIN_POINTS:
            return None
        traces = training.traces[:, : np.sort(lengths)[-MIN_POINTS]]
        means = np.array([_mean_trace(traces[training.labels == side]) for side in (0, 1)])
        noise = (traces - means[training.labels])[np.argsort(-lengths, kind="stable"), first_bin:]
        covariances = _autocovariance(noise)
        if not covariances[0] > 0:
            return None
        plan = np.maximum(means[1] - means[0], 0) / 2
        kernel = toeplitz(covariances) + _RIDGE * covariances[0] * np.eye(len(covariances))
        blur = max(1.0, (covariances > covariances[0] / 2).sum() / 2)
        bins = np.minimum(np.arange(first_bin, len(plan)), gaussians.shape[-1] - 1)
        return cls(
            center=means.mean(axis=0)[first_bin:],
            noise=noise,
            whitener=np.linalg.inv(np.linalg.cholesky(kernel)),
            steady=_steady_plans(plan, first_bin, blur),
            reversing=plan[first_bin:] * _turns(len(plan) - first_bin, blur),
            gaussians=gaussians[..., bins],
            first_bin=first_bin,
            ratio=ratio,
        )

    def test(
        self, tested: Group, control: Group, n_draws: int, rng: np.random.Generator
    ) -> Verdict:
        """Test for more evidence than both the group's surrogates and the control have.

        The p value is the larger of those two tests', and is one-sided.
        """
        tested, control = self._searched(tested), self._searched(control)
        own, others = self._evidence(tested)[1], self._evidence(control)[1]
        weights = self._steady_weights(tested)
        batch = max(1, _POINTS_AT_ONCE // tested.traces.size)
        draws = [
            self._evidence(self._surrogates(tested, weights, min(batch, n_draws - done), rng))
            for done in range(0, n_draws, batch)
        ]
        rates, matched = np.concatenate(draws, axis=1).mean(axis=2)
        both = np.tile(np.r_[own, others], (n_draws, 1))
        exchanged = rng.permuted(both, axis=1)[:, : len(own)].mean(axis=1)
        p_values = permutation_p(own.mean(), np.c_[matched, exchanged])
        return Verdict(rates.mean(), own.mean() - matched.mean(), p_values.max())

    def _searched(self, group: Group) -> Group:
        return Group(group.traces[:, self.first_bin :][:, : len(self.center)], group.labels)

    def _offset(self, group: Group) -> Floats:
        """How far the midpoint of the group's two sides lies from that of the training trials."""
        levels = known_mean(group.traces - self.center, axis=-1)
        if group.labels.min() == group.labels.max():
            return np.zeros((*levels.shape[:-1], 1, 1))
        left, right = (levels[..., group.labels == side].mean(axis=-1) for side in (0, 1))
        return np.asarray((left + right) / 2)[..., None, None]

    def _plans(self, group: Group) -> Floats:
        """The traces from their own midpoint, positive toward each trial's label."""
        return (group.traces - self.center - self._offset(group)) * group.signs

    def _log_likelihoods(self, observed: Floats, plans: Floats) -> Floats:
        """Trials x plans, up to a constant for each trial. Whitening uses earlier bins alone."""
        seen = np.isfinite(observed)
        white, expected = np.where(seen, observed, 0) @ self.whitener.T, plans @ self.whitener.T
        return (white * seen) @ expected.T - seen @ (expected**2).T / 2

    def _evidence(self, group: Group) -> tuple[Bools, Floats]:
        """Whether each trace meets the rule; and if so, log(1 + a reversal's likelihood ratio)."""
        margins = rule_margin(group.traces, log_ratios(group.traces, self.gaussians))
        met, evidence = margins >= np.log(self.ratio), np.zeros(margins.shape)
        reversing, steady = (
            self._log_likelihoods(observed, plans).max(axis=1)
            for observed in [self._plans(group)[met]]
            for plans in (self.reversing, self.steady)
        )
        evidence[met] = np.logaddexp(0, reversing - steady)
        return met, evidence

    def _steady_weights(self, group: Group) -> Floats:
        """The share of each steady plan. Reversals are fitted too, or they would pass for late."""
        fits = self._log_likelihoods(self._plans(group), np.r_[self.steady, self.reversing])
        likelihoods = np.exp(fits - fits.max(axis=1, keepdims=True))
        weights = np.full(fits.shape[1], 1 / fits.shape[1])
        for _ in range(_EM_STEPS):
            weights *= (1 / (likelihoods @ weights)) @ likelihoods / len(fits)
        steady = weights[: len(self.steady)]
        if steady.sum() * len(fits) < 1:  # not one trial is steady, so nothing says how they are
            steady = np.ones(len(steady))
        return steady / steady.sum()

    def _surrogates(
        self, group: Group, weights: Floats, n_draws: int, rng: np.random.Generator
    ) -> Group:
        """Draws x trials x bins, with the group's labels and lengths.

        Each draw weighs the training trials afresh, since they are only a sample of the noise. A
        fit cannot tell a faint plan from none, and none is the likelier to meet the rule, so faint
        parts of a plan are shrunk toward zero.
        """
        seen, shape = np.isfinite(group.traces), (n_draws, len(group.labels))
        long_enough = np.isfinite(self.noise).sum(axis=0)[seen.sum(axis=1) - 1]
        shares = rng.exponential(size=(n_draws, len(self.noise))).cumsum(axis=1)
        donors = [
            np.searchsorted(own, rng.random(shape[1]) * own[long_enough - 1]) for own in shares
        ]
        noise = self.noise[np.array(donors)] * rng.choice([-1, 1], (*shape, 1))
        shrunk = self.steady * np.minimum(1, abs(self.steady) / (_FAINT * np.nanstd(self.noise)))
        plans = shrunk[rng.choice(len(weights), shape, p=weights)] * group.signs
        baseline = np.where(seen, self.center + self._offset(group), np.nan)
        return Group(baseline + plans + noise, group.labels)


def _mean_trace(traces: Floats) -> Floats:
    """The mean in each bin. Those that few trials reach share one mean, with the last before."""
    reached = np.isfinite(traces).sum(axis=0)
    pooled = (reached >= min(_TRIALS_FOR_A_MEAN, len(traces))).sum() - 1
    mean = known_mean(traces, axis=0)
    mean[pooled:] = np.nanmean(traces[:, pooled:])
    return mean


def _autocovariance(noise: Floats) -> Floats:
    """By lag. One divisor for all lags keeps its Toeplitz matrix positive definite."""
    filled = np.nan_to_num(noise)
    products = filled.T @ filled / np.isfinite(noise).sum()
    return np.array([np.trace(products, lag) for lag in range(len(products))])


def _steady_plans(plan: Floats, first_bin: int, blur: float) -> Floats:
    """Plans that keep their side: delayed whole, or rising or fading, quickly or slowly."""
    n_bins = len(plan) - first_bin
    delays = np.unique(np.linspace(0, n_bins, _N_TIMES, endpoint=False).astype(int))
    later = [np.r_[np.zeros(delay), plan][first_bin : len(plan)] for delay in delays]
    gates = (1 + np.r_[_turns(n_bins, blur), _turns(n_bins, _SLOWLY * blur)[::2]]) / 2
    shapes = np.r_[later, plan[first_bin:] * gates]
    return np.concatenate([size * (shapes if size else shapes[:1]) for size in _STRENGTHS])


def _turns(n_bins: int, blur: float) -> Floats:
    """Curves from -1 to 1 and from 1 to -1, at many times, that take about ``blur`` bins."""
    margin = min(blur, n_bins / 4)
    times = np.linspace(margin, n_bins - 1 - margin, _N_TIMES)[:, None]
    rising = np.tanh((np.arange(n_bins) - times) / blur)
    return np.r_[rising, -rising]
