"""How values become choices. Shared by the learning models.

``values`` is trials x arms, a choice of -1 is a miss and has no likelihood, and ``owners`` gives
each trial's position in the array of betas or epsilons. Epsilon is the total probability of
choosing at random, so each arm but the best has ``epsilon / n_arms``. Equal best arms share.
"""

import numpy as np

from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Floats, Ints

MIN_EPSILON = 1e-6


def softmax_probabilities(values: Floats, beta: float) -> Floats:
    """Each arm's probability under the softmax rule."""
    logits = beta * values
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def greedy_probabilities(values: Floats, epsilon: float) -> Floats:
    """Each arm's probability under the epsilon-greedy rule."""
    best = values == values.max(axis=-1, keepdims=True)
    return epsilon / values.shape[-1] + (1 - epsilon) * best / best.sum(axis=-1, keepdims=True)


@kernel
def softmax_likelihood(
    values: Floats, choices: Ints, owners: Ints, betas: Floats
) -> tuple[float, Floats, Floats]:
    """The log-likelihood, and its derivatives by the values and by the betas."""
    n_trials, n_arms = values.shape
    total, by_value, by_beta = 0.0, np.zeros((n_trials, n_arms)), np.zeros(len(betas))
    for t in range(n_trials):
        if choices[t] < 0:
            continue
        beta, top, mass = betas[owners[t]], values[t, 0], 0.0
        for arm in range(1, n_arms):
            top = max(top, values[t, arm])
        for arm in range(n_arms):
            by_value[t, arm] = (
                1.0 if values[t, arm] == top else np.exp(beta * (values[t, arm] - top))
            )
            mass += by_value[t, arm]
        total += beta * (values[t, choices[t]] - top) - np.log(mass)
        for arm in range(n_arms):
            surprise = (arm == choices[t]) - by_value[t, arm] / mass
            by_value[t, arm] = beta * surprise
            by_beta[owners[t]] += surprise * (values[t, arm] - top)
    return total, by_value, by_beta


@kernel
def best_beta(values: Floats, choices: Ints, beta: float, floor: float, ceiling: float) -> float:
    """The likeliest beta, by Newton's method from ``beta``. The log-likelihood is concave in it."""
    low, high = -np.inf, np.inf  # the maximum lies between these
    for _ in range(100):
        slope = curvature = 0.0
        for t in range(len(choices)):
            if choices[t] < 0:
                continue
            top, mass, mean, square = values[t, 0], 0.0, 0.0, 0.0
            for arm in range(1, values.shape[1]):
                top = max(top, values[t, arm])
            for arm in range(values.shape[1]):
                gap = values[t, arm] - top
                weight = np.exp(beta * gap) if gap else 1.0
                mass, mean, square = mass + weight, mean + weight * gap, square + weight * gap**2
            slope += values[t, choices[t]] - top - mean / mass
            curvature += square / mass - (mean / mass) ** 2
        low, high = (beta, high) if slope > 0 else (low, beta)
        step = min(max(beta + slope / max(curvature, 1e-300), floor), ceiling)
        if abs(step - beta) <= 1e-5 * beta:
            return step
        beta = step if low < step < high else (max(low, floor) + min(high, ceiling)) / 2
    return beta


@kernel
def greedy_counts(values: Floats, choices: Ints, owners: Ints, n_owners: int) -> Floats:
    """Owners x (1 + arms): choices of a worse arm, then of a best arm among 1, 2... equals."""
    n_arms = values.shape[1]
    counts = np.zeros((n_owners, n_arms + 1))
    for t in range(len(choices)):
        if choices[t] >= 0:
            chosen, better, equal = values[t, choices[t]], 0, 0
            for arm in range(n_arms):
                better += values[t, arm] > chosen
                equal += values[t, arm] == chosen
            counts[owners[t], 0 if better else equal] += 1
    return counts


@kernel
def greedy_likelihood(counts: Floats, epsilon: float) -> tuple[float, float, float]:
    """One owner's log-likelihood, and its first and second derivatives by epsilon."""
    n_arms = len(counts) - 1
    total = slope = curvature = 0.0
    for equals in range(n_arms + 1):
        if counts[equals]:
            share = 1 / equals if equals else 0.0
            probability = share + epsilon * (1 / n_arms - share)
            change = (1 / n_arms - share) / probability
            total += counts[equals] * np.log(probability)
            slope += counts[equals] * change
            curvature -= counts[equals] * change**2
    return total, slope, curvature


@kernel
def best_epsilons(counts: Floats, fixed: float) -> tuple[float, Floats]:
    """The log-likelihood at each owner's best epsilon, or at ``fixed``, and those epsilons."""
    total, epsilons = 0.0, np.full(len(counts), fixed)
    for owner in range(len(counts)):
        if np.isnan(fixed):
            # The log-likelihood is concave in epsilon, so its slope can be bisected.
            low, high = MIN_EPSILON, 1.0
            for _ in range(32):
                middle = (low + high) / 2
                _, slope, _ = greedy_likelihood(counts[owner], middle)
                if slope >= 0:
                    low = middle
                else:
                    high = middle
            epsilons[owner] = high if high == 1 else low
        total += greedy_likelihood(counts[owner], epsilons[owner])[0]
    return total, epsilons
