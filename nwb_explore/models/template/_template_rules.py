"""The learning rules of `TemplateLearner`, and its choice rule. Equations are Jahn et al.'s."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e

from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.circular import TURN, circular_distance, circular_grid, wrap

N_COLORS = 100
COLORS = circular_grid(N_COLORS)


def similarity(colors: ArrayLike, reference: ArrayLike) -> Floats:
    """1 for the same color, falling evenly to 0 for the opposite one."""
    return 1 - circular_distance(colors, reference) / np.pi


def basis_functions(n_bases: int, kappa: float) -> Floats:
    """Colors x bases (equation 3)."""
    return np.exp(kappa * _exponents(n_bases)) / (TURN * i0e(kappa))


@cache
def _exponents(n_bases: int) -> Floats:
    """The part of the von Mises density that a fit need not compute again for each kappa."""
    return np.cos(COLORS[:, None] - circular_grid(n_bases)) - 1


def update_settings(parameters: Mapping[str, float]) -> tuple[float, float, float, float]:
    """What `update` needs. Without a threshold nothing resets; one rate may serve both signs."""
    alpha = parameters.get("alpha", 0.0)
    return (
        alpha,
        parameters.get("alpha_negative", alpha),
        parameters.get("threshold", np.inf),
        parameters.get("volatility", 0.0),
    )


@kernel
def update(
    weights: Floats,
    basis: Floats,
    color: int,
    reward: float,
    since_reset: int,
    settings: tuple[float, float, float, float],
) -> tuple[float, bool]:
    """Learn from one reward, in place; return the prediction error and whether it reset."""
    alpha, alpha_negative, threshold, volatility = settings
    rpe = reward
    for i in range(len(weights)):
        rpe -= weights[i] * basis[color, i]
    rate = alpha if rpe >= 0 else alpha_negative
    # Equation 8, multiplied through so that zero volatility needs no division.
    reset = abs(rpe) > threshold and abs(rpe) * np.tanh(volatility * since_reset) > threshold
    for i in range(len(weights)):
        if reset:
            weights[i] = rate * reward * basis[color, i]
        else:
            weights[i] += rate * rpe * basis[color, i]
    return rpe, reset


@kernel
def learn(
    bins: Ints,
    choices: Ints,
    rewards: Floats,
    first: Bools,
    basis: Floats,
    settings: tuple[float, float, float, float],
) -> tuple[Floats, Floats, Floats, Bools]:
    """Each trial's weights and stimulus values before its outcome, its error and its reset."""
    n_trials, n_stimuli = bins.shape
    history, values = np.empty((n_trials, basis.shape[1])), np.empty((n_trials, n_stimuli))
    rpe, reset = np.full(n_trials, np.nan), np.zeros(n_trials, dtype=np.bool_)
    weights, since_reset = np.zeros(basis.shape[1]), 1
    for t in range(n_trials):
        if first[t]:
            weights[:], since_reset = 0.0, 1
        for i in range(len(weights)):
            history[t, i] = weights[i]
        for k in range(n_stimuli):
            value = 0.0
            for i in range(len(weights)):
                value += weights[i] * basis[bins[t, k], i]
            values[t, k] = value
        if choices[t] >= 0 and not np.isnan(rewards[t]):
            color = bins[t, choices[t]]
            rpe[t], reset[t] = update(weights, basis, color, rewards[t], since_reset, settings)
            since_reset = 1 if reset[t] else since_reset + 1
    return history, values, rpe, reset


def win_stay(nearness: Floats, last_reward: Floats, threshold: float, shift: bool) -> Floats:
    """Values from the last outcome alone, given each color's similarity to the last chosen one."""
    after_loss = 1 - nearness if shift else 0.0
    values = np.where(last_reward[:, None] > threshold, nearness, after_loss)
    return np.where(np.isnan(last_reward)[:, None], 0.0, values)


@kernel
def choice_log_likelihood(drive: Floats, choices: Ints) -> float:
    """Softmax log-likelihood (equation 12). ``drive`` is -inf where nothing was shown."""
    total = 0.0
    for t in range(len(choices)):
        if choices[t] >= 0:
            odds = 1.0
            for k in range(drive.shape[1]):
                if k != choices[t]:
                    odds += np.exp(drive[t, k] - drive[t, choices[t]])
            total -= np.log(odds)
    return total


def peak_color(value_functions: Floats) -> Floats:
    """The color of highest value (equation 13); NaN while the function is flat."""
    span = np.ptp(value_functions, axis=1, keepdims=True)
    # A symmetric function can have two peaks, and rounding must not choose between them.
    is_peak = value_functions >= value_functions.max(axis=1, keepdims=True) - 1e-10 * span
    return np.where(span[:, 0] <= 1e-12, np.nan, wrap(COLORS[is_peak.argmax(axis=1)]))


def value_entropy(value_functions: Floats) -> Floats:
    """Differential entropy of the value function, lifted and scaled to a density (equation 15)."""
    step = TURN / N_COLORS
    lifted = value_functions - value_functions.min(axis=1, keepdims=True) + 1 / N_COLORS
    density = lifted / (lifted.sum(axis=1, keepdims=True) * step)
    return -(density * np.log(density)).sum(axis=1) * step
