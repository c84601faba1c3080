"""Bandit players that lack a claimed effect but have its look, sharing no code with the models."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Play(NamedTuple):
    choices: np.ndarray
    rewards: np.ndarray
    odds: np.ndarray  # trials x arms


def restless_odds(rng, n_trials, n_arms=3):
    """Ebitz's schedule: steps of 0.1 on a tenth of the trials, between 0.1 and 0.9."""
    steps = rng.choice([-1, 0, 1], (n_trials, n_arms), p=[0.05, 0.9, 0.05])
    folded = (rng.integers(18, size=n_arms) + steps.cumsum(axis=0)) % 18
    return (1 + np.minimum(folded, 17 - folded)) / 10


def wander(rng, n_trials, time_constant, *shape):
    """A stationary walk with a standard deviation of 1."""
    kept = np.exp(-1 / time_constant)
    steps = rng.standard_normal((n_trials, *shape))
    steps[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], steps, axis=0)


def learner(
    rng,
    n_trials=1000,
    *,
    alpha=0.4,
    beta=8.0,
    perseveration=0.0,
    forgetting=0.0,
    loss_share=1.0,
    explore_alpha=None,
):
    """The delta rule, which learns from a loss at ``loss_share`` of its rate.

    With ``explore_alpha``, that is its rate on a switch and the trial after.
    """
    odds = restless_odds(rng, n_trials)
    pays, noises = (rng.random(odds.shape) < odds).tolist(), rng.gumbel(size=odds.shape)
    values, choices, rewards = [0.0] * 3, [-1, -1], []
    for pay, noise in zip(pays, noises.tolist(), strict=True):
        scores = [
            beta * values[k] + perseveration * (k == choices[-1]) + noise[k] for k in range(3)
        ]
        choice = scores.index(max(scores))
        settled = explore_alpha is None or choice == choices[-1] == choices[-2]
        rate = (alpha if settled else explore_alpha) * (1 if pay[choice] else loss_share)
        learned = values[choice] + rate * (pay[choice] - values[choice])
        values = [learned if k == choice else (1 - forgetting) * values[k] for k in range(3)]
        choices.append(choice)
        rewards.append(float(pay[choice]))
    return Play(np.array(choices[2:]), np.array(rewards), odds)


def paid(rng, choices, odds=None):
    """The rewards of choices that took no notice of them."""
    odds = restless_odds(rng, len(choices)) if odds is None else odds
    luck = rng.random(len(choices))
    return Play(choices, (luck < odds[np.arange(len(choices)), choices]) * 1.0, odds)


def switcher(rng, rates):
    """One state: it leaves each arm with the probability in ``rates``, trials x arms."""
    n_trials, n_arms = rates.shape
    choices, arm = [], rng.integers(n_arms)
    steps = rng.integers(1, n_arms, n_trials).tolist()
    for leaves, step in zip((rng.random((n_trials, 1)) < rates).tolist(), steps, strict=True):
        arm = (arm + step * leaves[arm]) % n_arms
        choices.append(arm)
    return np.array(choices)


def drifting_switcher(rng, n_trials=1000):
    """Its rate of switching wanders over about 200 trials, mostly between 3% and 50%."""
    rates = 1 / (1 + np.exp(1.7 - 0.9 * wander(rng, n_trials, 200)))
    return switcher(rng, np.tile(rates[:, None], 3))


def two_state_player(rng, n_trials=1000, *, liking=(1, 1, 1), leave=0.06, avoid=0.0, settle=0.25):
    """It explores and exploits, whatever the rewards.

    ``liking``, for each arm or trials x arms, weighs the arms that it tries and settles on.
    ``leave``, which may differ alike, ends exploitation. While it explores, the weight of the arm
    that it last exploited is less by the share ``avoid``.
    """
    liking, leave = (np.broadcast_to(each, (n_trials, 3)) for each in (liking, leave))
    urges = np.log(liking) + rng.gumbel(size=(n_trials, 3))
    shun = np.log(max(1 - avoid, 1e-99))
    choices, exploring, arm = [], True, int(urges[-1].argmax())
    for draw, urge, ends in zip(rng.random(n_trials), urges.tolist(), leave.tolist(), strict=True):
        if choices and draw < (settle if exploring else ends[arm]):
            exploring, arm = not exploring, urge.index(max(urge)) if exploring else arm
        urge[arm] += shun
        choices.append(urge.index(max(urge)) if exploring else arm)
    return np.array(choices)


def creature_of_habit(rng, n_trials=1000):
    """It has long known which arms are richer, stays longer on those, and ignores what they pay."""
    choices = two_state_player(rng, n_trials, leave=(0.03, 0.1, 0.2))
    return paid(rng, choices, np.tile([0.8, 0.4, 0.2], (n_trials, 1)))


def slowness(play, decay):
    """How unaccustomed each choice is, plus half of how much has lately been lost."""
    events = np.c_[np.eye(play.odds.shape[1])[play.choices], play.rewards]
    traces = lfilter([0, 1 - decay], [1, -decay], events, axis=0)
    return 1 - traces[np.arange(len(traces)), play.choices] + (1 - traces[:, -1]) / 2
