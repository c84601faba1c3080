"""Players of Ebitz's task (600 trials, three arms) and of Daw's (300 trials, four arms)."""

import numpy as np
from support.bandit_agents import forager, habitual_learner, restless_odds, spells
from support.bandit_sessions import bandit_session

from nwb_explore.models import ExploreExploitHMM, KalmanBandit
from nwb_explore.simulate.gaussian_bandit import draw_payoffs, make_agent

from ..harness import World

N_TRIALS, N_DAW_TRIALS = 600, 300
TASK_FILTER = {"decay": 0.9836, "center": 50, "diffusion_sd": 2.8, "observation_sd": 4}
TASK_FILTER |= {"initial_mean": 50, "initial_sd": 4}


def _pays(rng, n_trials=N_TRIALS, n_arms=3):
    return rng.random((n_trials, n_arms)) < restless_odds(rng, n_trials, n_arms)


def _world(name, play, n_arms=3):
    def make(seed):
        return bandit_session(*play(np.random.default_rng(seed)), n_arms=n_arms)

    return World(name, make)


def learner(name, **habits):
    """A delta rule on Ebitz's task; by default its rate is 0.4 and its beta 5."""
    return _world(name, lambda rng: habitual_learner(rng, _pays(rng), **habits))


def points_learner(name, *, beta=0.12, **habits):
    """A delta rule on Daw's task, whose values start at 50 points."""

    def play(rng):
        payoffs = draw_payoffs(N_DAW_TRIALS, rng)[1]
        return habitual_learner(rng, payoffs, alpha=0.7, beta=beta, start=50.0, **habits)

    return _world(name, play, 4)


def _filter(name, agent):
    def play(rng):
        return agent.simulate(draw_payoffs(N_DAW_TRIALS, rng)[1], random_state=rng)

    return _world(name, play, 4)


def daws_agent(name, rule, **settings):
    """A Kalman filter with the parameters that Daw et al. fitted."""
    return _filter(name, make_agent(rule, **settings))


def ideal_filter(name, *, bonus=0.0, perseveration=0.0):
    """A Kalman filter with the parameters that make the payoffs."""
    fixed = TASK_FILTER | {"beta": 0.2, "bonus": bonus, "perseveration": perseveration}
    return _filter(name, KalmanBandit(4, rule="bonus", perseveration=True, fixed=fixed))


def group(name, habits):
    """Five learners of 300 trials, each with ``habits(rng)``."""

    def make(seed):
        rng = np.random.default_rng(seed)
        games = [habitual_learner(rng, _pays(rng, 300), **habits(rng)) for _ in range(5)]
        return [bandit_session(*game, n_arms=3) for game in games]

    return World(name, make)


def _inattentive(rng):
    return habitual_learner(rng, _pays(rng), beta=8, perseveration=1, lapse=spells(rng, N_TRIALS))


def _noisy_greedy(rng):
    """Greedy over values that were learned from rewards with an error of 10 points."""
    payoffs = draw_payoffs(N_DAW_TRIALS, rng)[1]
    perceived = payoffs + rng.normal(0, 10, payoffs.shape)
    choices, _ = habitual_learner(rng, perceived, alpha=0.7, beta=100, start=50.0, lapse=0.1)
    return choices, payoffs[np.arange(N_DAW_TRIALS), choices]


def _two_states(rng):
    transitions = np.diag([0.75, 0.94, 0.94, 0.94])
    transitions[0, 1:], transitions[1:, 0] = 0.25 / 3, 0.06
    model = ExploreExploitHMM.from_transitions(transitions)
    choices, _ = model.simulate(N_TRIALS, random_state=rng)
    return choices, _pays(rng)[np.arange(N_TRIALS), choices].astype(float)


NOISY_GREEDY = _world("greedy with noisy learning", _noisy_greedy, 4)
INATTENTIVE = _world("spells of guessing", _inattentive)
TWO_STATES = _world("two states that ignore reward", _two_states)
FORAGER = _world("a forager on two arms", lambda rng: forager(rng, _pays(rng, 300, 2)), 2)
