"""Bandit players with one planted effect each. They share no code with the models under test."""

import numpy as np


def run_choices(rng, time_constants=(1.6, 17.2), alternation=0.0, n_trials=1000):
    """Geometric runs on three arms. With probability ``alternation`` a run changes kind."""
    choices, slow = [0], False
    while len(choices) <= n_trials:
        slow = not slow if rng.random() < alternation else rng.random() < 0.3
        arm = (choices[-1] + rng.integers(1, 3)) % 3
        choices += [arm] * rng.geometric(1 / time_constants[int(slow)])
    return np.array(choices[1 : n_trials + 1])


def explorer(rng, biased, n_trials=1000):
    """Explores three arms at random, or, if biased, avoids the one that it last exploited."""
    choices, exploring, arm = [], True, rng.integers(3)
    for draw, step, anywhere in zip(
        rng.random(n_trials),
        rng.integers(1, 3, n_trials),
        rng.integers(3, size=n_trials),
        strict=True,
    ):
        if choices and draw < (0.25 if exploring else 0.06):
            exploring, arm = not exploring, rng.integers(3) if exploring else arm
        choices.append(arm if not exploring else (arm + step) % 3 if biased else anywhere)
    return np.array(choices)


def two_rate_learner(rng, alpha, explore_alpha, n_trials=1000):
    """Softmax delta-rule play. It learns at ``explore_alpha`` from a switch and the trial after."""
    odds, values, choices, rewards = np.full(3, 0.5), np.zeros(3), [0, 0], []
    for _ in range(n_trials):
        odds = np.clip(odds + rng.normal(0, 0.04, 3), 0.1, 0.9)
        choice = np.argmax(6 * values + rng.gumbel(size=3))
        choices.append(choice)
        rewards.append(float(rng.random() < odds[choice]))
        rate = alpha if len(set(choices[-3:])) == 1 else explore_alpha
        values[choice] += rate * (rewards[-1] - values[choice])
    return np.array(choices[2:]), np.array(rewards)


def restless_odds(rng, n_trials, n_arms=3):
    """Ebitz's task: each arm's chance of reward steps by 0.1 on a tenth of the trials."""
    steps = rng.choice([-1, 0, 1], (n_trials, n_arms), p=[0.05, 0.9, 0.05])
    walk = rng.integers(16, size=n_arms) + steps.cumsum(axis=0)
    return 0.1 + 0.1 * np.abs(walk % 16 - 8)  # reflected at 0.1 and 0.9


def habitual_learner(
    rng,
    payoffs,
    *,
    alpha=0.4,
    beta=5.0,
    start=0.0,
    loss_alpha=None,
    extra_alpha=0.0,
    extra_trials=2,
    forgetting=0.0,
    counterfactual=0.0,
    slow_beta=0.0,
    perseveration=0.0,
    kernel=0.0,
    kernel_rate=0.3,
    bias=0.0,
    lapse=0.0,
):
    """Delta-rule play of trials x arms of payoffs, with any of the habits that real players have.

    Unchosen values return to ``start`` at the rate ``forgetting``, and move against the prediction
    error at ``counterfactual``. ``slow_beta`` weighs a second learner with a rate of 0.05.
    ``extra_alpha`` applies for ``extra_trials`` from a switch. ``beta`` and ``lapse`` may differ by
    trial.
    """
    n_trials, n_arms = payoffs.shape
    arms, lapses = range(n_arms), rng.random(n_trials) < lapse
    noise = rng.gumbel(size=payoffs.shape) + bias * (np.arange(n_arms) == 0)
    guesses = np.where(lapses, rng.integers(n_arms, size=n_trials), -1).tolist()
    betas = np.broadcast_to(beta, n_trials).tolist()
    values, slow, trace = [start] * n_arms, [start] * n_arms, [0.0] * n_arms
    choices, last, run = [], -1, 0
    for paid, pull, guess, weight in zip(
        payoffs.tolist(), noise.tolist(), guesses, betas, strict=True
    ):
        for arm in arms:
            pull[arm] += weight * values[arm] + slow_beta * slow[arm]
            pull[arm] += perseveration * (arm == last) + kernel * trace[arm]
        choice = guess if guess >= 0 else pull.index(max(pull))
        run, last = run + 1 if choice == last else 1, choice
        error = paid[choice] - values[choice]
        rate = alpha if error > 0 or loss_alpha is None else loss_alpha
        for arm in arms:
            trace[arm] += kernel_rate * ((arm == choice) - trace[arm])
            if arm != choice:
                values[arm] += forgetting * (start - values[arm]) - counterfactual * error
        values[choice] += (rate + extra_alpha * (run <= extra_trials)) * error
        slow[choice] += 0.05 * (paid[choice] - slow[choice])
        choices.append(choice)
    return np.array(choices), payoffs[np.arange(n_trials), choices].astype(float)


def spells(rng, n_trials, share=0.2, length=10):
    """True for ``share`` of the trials, in spells of about ``length``."""
    lengths = rng.geometric([share / (1 - share) / length, 1 / length], (n_trials, 2)).ravel()
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)[:n_trials]


def forager(rng, payoffs, *, alpha=0.5, threshold=0.3, beta=6.0):
    """Zid's player of two arms, who stays while the arm's one value lies above a threshold."""
    choices, arm, value = [], 0, threshold
    for paid, noise in zip(payoffs, rng.logistic(size=len(payoffs)), strict=True):
        choices.append(arm)
        value += alpha * (paid[arm] - value)
        if beta * (value - threshold) < noise:
            arm, value = 1 - arm, threshold
    return np.array(choices), payoffs[np.arange(len(payoffs)), choices].astype(float)
