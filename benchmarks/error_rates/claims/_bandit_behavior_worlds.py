"""The players of `bandit_behavior` that take more than a line."""

import numpy as np
from support import stateless_agents as agents
from support.bandit_sessions import bandit_session, timed_session
from support.state_sessions import simulated_session

N = 1000


def drifting_likings(rng):
    return agents.two_state_player(rng, liking=np.exp(0.7 * agents.wander(rng, N, 200, 3)))


def drifting_bouts(rng):
    leave = 0.06 * np.exp(0.7 * agents.wander(rng, N, 200, 1))
    return agents.two_state_player(rng, avoid=1, leave=leave)


def learning(rng, **settings):
    """Half of these recordings have no schedule, so that the null must infer the payoffs."""
    play = agents.learner(rng, **settings)
    if rng.random() < 0.5:
        return bandit_session(play.choices, play.rewards, n_arms=3)
    return timed_session(*play, 0.3)


def simulated(rng, **settings):
    return simulated_session(seed=int(rng.integers(2**31)), n_units=0, **settings)


def habit(rng):
    return timed_session(*agents.creature_of_habit(rng), 0.3)


def primed(rng):
    play = agents.paid(rng, agents.two_state_player(rng))
    slowness = agents.slowness(play, decay=rng.uniform(0.5, 0.9))
    reaction = 0.12 + rng.gamma(9.0, 0.008, N) + 0.02 * slowness
    return timed_session(*play, reaction, velocity=rng.normal(420, 25, N) - 15 * slowness)
