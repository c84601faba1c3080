"""A learner whose rate does not depend on any state, and the bandit in which to let it play again.

It is the null against which reward's greater effect in exploration is judged, so it is given every
common habit that could pass for a second rate. Rewards lie between 0 and 1; there are no misses.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.optimize import Optimum, Parameter, maximize


class _Habits(NamedTuple):
    alpha: float
    alpha_loss: float
    forgetting: float
    resting_value: float
    beta: float
    perseveration: float
    trace_rate: float
    trace_weight: float
    lapse: float


_RANGES = [
    Parameter("alpha", 0.01, 1.0, log=True),
    Parameter("alpha_loss", 0.01, 1.0, log=True),
    Parameter("forgetting", 0.0, 1.0),
    Parameter("resting_value", -0.5, 1.5),
    Parameter("beta", 0.01, 100.0, log=True),
    Parameter("perseveration", -10.0, 10.0),
    Parameter("trace_rate", 0.02, 0.7, log=True),
    Parameter("trace_weight", -10.0, 10.0),
    Parameter("lapse", 1e-6, 1.0),
]
_STARTS = (
    _Habits(0.3, 0.3, 0.02, 0.2, 6.0, 0.5, 0.1, 0.0, 0.01),
    _Habits(0.7, 0.7, 0.3, 0.4, 2.0, 1.0, 0.4, 1.0, 0.01),
)
_LARGEST_BIAS = 10.0

_WALK_TRIALS = (5, 20, 80, 500)  # the time constants tried for an arm's drift
_WALK_VARIANCES = (1e-4, 0.1, 0.35, 1.5, 12.0)  # as multiples of the noise's


@dataclass(frozen=True)
class OneRateAgent:
    """The delta rule with forgetting, perseveration, a choice trace, biases and lapses.

    Values start at ``resting_value``, and after each choice::

        chosen value   += (alpha * reward + alpha_loss * (1 - reward)) * (reward - value)
        other values   += forgetting * (resting_value - value)
        every trace    += trace_rate * (chosen - trace)

    An arm's log odds are ``beta * value + perseveration * chosen_last + trace_weight * trace +
    bias``, except that with probability ``lapse`` the choice is random.
    """

    optimum: Optimum

    @classmethod
    def fit(
        cls, choices: Ints, rewards: Floats, restarts: Bools, scored: Bools, n_arms: int
    ) -> Self:
        """Fit the choices that are ``scored``; the others are only learned from."""
        biases = [Parameter(f"bias_{k}", -_LARGEST_BIAS, _LARGEST_BIAS) for k in range(1, n_arms)]
        unbiased = {bias.name: 0.0 for bias in biases}
        optimum = maximize(
            _Likelihood(choices, rewards, restarts, scored, n_arms),
            _RANGES + biases,
            n_starts=0,
            initial=[start._asdict() | unbiased for start in _STARTS],
        )
        return cls(optimum)

    def play(self, payoffs: Floats, restarts: Bools, rng: np.random.Generator) -> Ints:
        """Its choices, given what each arm would pay: arms x trials, NaN where nothing is seen."""
        habits, biases = _split(self.optimum.vector)
        return _play(np.array(habits), biases, payoffs, restarts, rng.random(len(restarts)))


def _split(theta: Floats) -> tuple[_Habits, Floats]:
    n = len(_Habits._fields)
    return _Habits(*theta[:n]), np.concatenate([[0.0], theta[n:]])


class _Likelihood:
    """The log-likelihood and its gradient. Arrays are arms x trials."""

    def __init__(
        self, choices: Ints, rewards: Floats, restarts: Bools, scored: Bools, n_arms: int
    ) -> None:
        self.picked = (choices == np.arange(n_arms)[:, None]) * 1.0
        self.restarts, self.scored = restarts * 1.0, scored * 1.0
        goes_on = 1 - self.restarts
        self.goes_on = np.tile(goes_on, (n_arms, 1))
        self.last = np.roll(self.picked, 1, axis=1) * goes_on
        self.passed_over = self.goes_on - self.last
        self.paid = np.roll(np.nan_to_num(rewards), 1)
        self.won = self.last * self.paid
        self.lost = self.last * np.roll(np.nan_to_num(1 - rewards), 1)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        h, biases = _split(theta)
        rests = h.forgetting * self.passed_over + self.restarts
        rates = h.alpha * self.won + h.alpha_loss * self.lost
        value_keeps = 1 - rests - rates
        trace_keeps = (1 - h.trace_rate) * self.goes_on
        values = _accumulate(value_keeps, rates * self.paid + h.resting_value * rests)
        traces = _accumulate(trace_keeps, h.trace_rate * self.last)
        scores = h.beta * values + h.perseveration * self.last + h.trace_weight * traces
        odds = np.exp(scores - scores.max(axis=0) + biases[:, None])
        chances = odds / odds.sum(axis=0)
        meant = (chances * self.picked).sum(axis=0)
        made = (1 - h.lapse) * meant + h.lapse / len(biases)

        by_score = (self.picked - chances) * (self.scored * (1 - h.lapse) * meant / made)
        by_value = _accumulate(value_keeps, h.beta * by_score, backwards=True)
        by_trace = _accumulate(trace_keeps, h.trace_weight * by_score, backwards=True)
        old_values, old_traces = np.roll(values, 1), np.roll(traces, 1)
        by_rate = by_value * (self.paid - old_values)
        slopes = _Habits(
            alpha=np.vdot(by_rate, self.won),
            alpha_loss=np.vdot(by_rate, self.lost),
            forgetting=np.vdot(by_value, self.passed_over * (h.resting_value - old_values)),
            resting_value=np.vdot(by_value, rests),
            beta=np.vdot(by_score, values),
            perseveration=np.vdot(by_score, self.last),
            trace_rate=np.vdot(by_trace, self.last - self.goes_on * old_traces),
            trace_weight=np.vdot(by_score, traces),
            lapse=np.vdot(self.scored, (1 / len(biases) - meant) / made),
        )
        return self.scored @ np.log(made), np.concatenate([slopes, by_score[1:].sum(axis=1)])


def _accumulate(keeps: Floats, inputs: Floats, *, backwards: bool = False) -> Floats:
    """``x[t] = keeps[t] * x[t - 1] + inputs[t]`` along each row, whose first ``keeps`` is 0.

    That is a bidiagonal system, and its transpose carries derivatives ``backwards`` in time.
    """
    bands = np.zeros((2, keeps.size), order="F")
    bands[0] = -keeps.ravel()
    solved, _ = dtbtrs(bands, inputs.ravel(), trans="N" if backwards else "T", diag="U")
    return solved.reshape(inputs.shape)


@kernel
def _play(habits: Floats, biases: Floats, payoffs: Floats, restarts: Bools, draws: Floats) -> Ints:
    alpha, alpha_loss, forgetting, resting_value = habits[:4]
    beta, perseveration, trace_rate, trace_weight, lapse = habits[4:]
    n_arms, choice = len(biases), -1
    values, traces, odds = np.empty(n_arms), np.empty(n_arms), np.empty(n_arms)
    choices = np.empty(len(draws), np.int64)
    for t in range(len(draws)):
        total = 0.0
        for arm in range(n_arms):
            if restarts[t]:
                values[arm], traces[arm], choice = resting_value, 0.0, -1
            habit = perseveration * (arm == choice) + trace_weight * traces[arm] + biases[arm]
            odds[arm] = np.exp(beta * values[arm] + habit)  # the bounds keep this finite
            total += odds[arm]
        left = draws[t]
        for choice in range(n_arms):
            left -= (1 - lapse) * odds[choice] / total + lapse / n_arms
            if left < 0:
                break
        choices[t], reward = choice, payoffs[choice, t]
        for arm in range(n_arms):
            traces[arm] += trace_rate * ((arm == choice) - traces[arm])
            if arm != choice:
                values[arm] += forgetting * (resting_value - values[arm])
            elif not np.isnan(reward):
                rate = alpha * reward + alpha_loss * (1 - reward)
                values[arm] += rate * (reward - values[arm])
    return choices


@dataclass(frozen=True)
class Payoffs:
    """What every arm might have paid on every trial, given what the chosen ones did pay.

    An arm's mean reward is a linear function of its scheduled value, if that is known, plus an
    autoregressive walk of its own.
    """

    means: Floats  # arms x trials
    factor: Floats  # the banded Cholesky factor of their precision, in units of the noise
    noise: float
    is_binary: bool
    log_likelihood: float

    @classmethod
    def fit(
        cls, choices: Ints, rewards: Floats, restarts: Bools, n_arms: int, schedule: Floats | None
    ) -> Self:
        """Take the likeliest walk. ``schedule`` is trials x arms, and may hold NaN."""
        seen = (choices == np.arange(n_arms)[:, None]) & ~np.isnan(rewards)
        terms = np.ones((seen.size, 1))
        if schedule is not None and np.isfinite(schedule).any():
            terms = np.c_[terms, np.nan_to_num(schedule.T.ravel() - np.nanmean(schedule))]
        paid, goes_on = np.where(seen, rewards, 0.0), np.tile(~restarts, n_arms)
        fits = (
            cls._given_walk(paid, seen.ravel(), terms, np.exp(-1 / trials) * goes_on, variance)
            for trials, variance in product(_WALK_TRIALS, _WALK_VARIANCES)
        )
        return max(fits, key=lambda fit: fit.log_likelihood)

    @classmethod
    def _given_walk(
        cls, paid: Floats, seen: Bools, terms: Floats, keeps: Floats, variance: float
    ) -> Self:
        steps = 1 / (variance * (1 - keeps**2))  # the precision of each step of the walk
        factor = cholesky_banded([-keeps * steps, steps + np.roll(keeps**2 * steps, -1) + seen])
        known = np.c_[paid.ravel(), terms] * seen[:, None]
        smoothed = cho_solve_banded((factor, False), known)
        moments = known.T @ (known - smoothed)
        slopes = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0])[0]
        noise = np.sqrt(max(moments[0, 0] - moments[0, 1:] @ slopes, 1e-12) / seen.sum())
        means = smoothed[:, 0] + (terms - smoothed[:, 1:]) @ slopes
        log_likelihood = np.log(np.sqrt(steps) / factor[1]).sum() - seen.sum() * np.log(noise)
        is_binary = bool(((paid == 0) | (paid == 1)).all())
        return cls(means.reshape(paid.shape), factor, noise, is_binary, log_likelihood)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Arms x trials, from the posterior."""
        errors, _ = dtbtrs(self.factor, rng.standard_normal(self.means.size))
        means = self.means + self.noise * errors.reshape(self.means.shape)
        if self.is_binary:
            return (rng.random(means.shape) < means) * 1.0
        return np.clip(rng.normal(means, self.noise), 0.0, 1.0)
