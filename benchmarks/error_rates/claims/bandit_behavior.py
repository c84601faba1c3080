"""The claims of ``switching``, ``hmm-checks`` and ``reward-history``: 1,000 trials on three arms.

For speed, nulls have 39 to 99 draws, mixtures at most 2 components, fits 2 starts, and
``reward-history`` 2 half-lives, 2 folds and 3 lags.
"""

import numpy as np
from support import stateless_agents as agents
from support.bandit_agents import run_choices
from support.bandit_sessions import bandit_session

from nwb_explore import analyses

from ..harness import Claim, World
from . import _bandit_behavior_worlds as worlds

N = 1000


def choosing(name, play):
    return World(name, lambda seed: bandit_session(play(np.random.default_rng(seed)), n_arms=3))


def playing(name, make, **settings):
    return World(name, lambda seed: make(np.random.default_rng(seed), **settings))


def two_states(name, **settings):
    return choosing(name, lambda rng: agents.two_state_player(rng, **settings))


STEADY = choosing("one time constant", lambda rng: run_choices(rng, (5, 5)))
DRIFTING = choosing("a drifting rate of switching", agents.drifting_switcher)
FAVORITE = choosing(
    "a favorite arm", lambda rng: agents.switcher(rng, np.tile([0.06, 0.4, 0.4], (N, 1)))
)
LEARNER = choosing("a learner with no states", lambda rng: agents.learner(rng).choices)
MIXED = choosing("two time constants", run_choices)
ALTERNATING = choosing(
    "short and long runs alternate", lambda rng: run_choices(rng, alternation=0.5)
)

RANDOM = two_states("random exploration")
BIASED = two_states("biased exploration", avoid=1)
LIKING = two_states("random, with a favorite arm", liking=(4, 2, 1), leave=(0.03, 0.08, 0.2))
BIASED_LIKING = two_states(
    "biased, with a favorite arm", avoid=1, liking=(4, 2, 1), leave=(0.03, 0.08, 0.2)
)
FASHION = choosing("random, with drifting likings", worlds.drifting_likings)
BIASED_DRIFT = choosing("biased, with exploitation of drifting length", worlds.drifting_bouts)

ONE_RATE = playing("one learning rate", worlds.learning)
STICKY = playing("one rate, with perseveration", worlds.learning, beta=4, perseveration=2)
FORGETFUL = playing("one rate, with forgetting", worlds.learning, beta=5, forgetting=0.2)
SORE = playing("losses teach more than wins", worlds.learning, alpha=0.2, loss_share=3.5)
TWO_RATES = playing("two learning rates", worlds.learning, alpha=0.3, beta=6, explore_alpha=0.7)
IGNORING = playing("rewards are ignored", worlds.simulated, reward_sensitivity=0, slowing=0)
HABIT = playing("longer on richer arms, whatever they pay", worlds.habit)
PRIMED = playing("movement follows habit and losses", worlds.primed)
SIMULATOR = playing("the bandit simulator", worlds.simulated)


def switching(session):
    return analyses.switching(session, max_components=2, n_starts=2, n_permutations=79).summary


def hmm_checks(session):
    analyses.hmm.stored(session, n_starts=2)
    return analyses.hmm_checks(session, n_bootstraps=39, n_starts=2).summary


def reward_history(session):
    analyses.hmm.stored(session, n_starts=2)
    result = analyses.reward_history(
        session, n_half_lives=2, n_folds=2, max_lag=3, n_permutations=99, n_simulations=39
    )
    first = result.tables["switching"].query("period == 'late exploit' and lag == 1")
    return result.summary | {"switching.p_value": first["p_value"].item()}


def claims(analysis, probe):
    return lambda key, *given, **more: Claim(analysis, key, probe, *given, **more)


runs = claims("switching", switching)
checks = claims("hmm-checks", hmm_checks)
rewards = claims("reward-history", reward_history)

TRUE_OF_LEARNERS = "A learner with no states truly has this, and the result says so"
PLAIN = "The glossary points to the effect given history"

CLAIMS = [
    runs("run_dispersion_p_value", STEADY, [DRIFTING, FAVORITE], MIXED, main=True),
    runs("run_dispersion_p_value", STEADY, [LEARNER], MIXED, caveat=TRUE_OF_LEARNERS),
    runs(
        "mixture_p_value",
        STEADY,
        [DRIFTING, FAVORITE, LEARNER],
        MIXED,
        caveat="The glossary and a warning point to `run_dispersion`",
    ),
    runs(
        "order_p_value", MIXED, [DRIFTING, FAVORITE, LEARNER], ALTERNATING, caveat=TRUE_OF_LEARNERS
    ),
    checks("random_p_value", RANDOM, [LIKING, FASHION], BIASED),
    checks(
        "biased_p_value",
        BIASED,
        [BIASED_LIKING, BIASED_DRIFT, LEARNER],
        RANDOM,
        caveat="The glossary says that it is too small under drift, "
        "and the finding that a learner with no states can look random",
    ),
    rewards("learning_effect_lag_1_p_value", ONE_RATE, [STICKY, FORGETFUL], TWO_RATES, main=True),
    rewards("learning_effect_lag_1_p_value", IGNORING, [SORE], SIMULATOR),
    *(
        rewards(
            f"learning_effect_lag_{lag}_p_value", ONE_RATE, [STICKY, FORGETFUL, SORE], TWO_RATES
        )
        for lag in (2, 3)
    ),
    rewards("kernel_p_value", IGNORING, [HABIT, ONE_RATE], SIMULATOR, caveat=TRUE_OF_LEARNERS),
    rewards(
        "scheduled_value_effect_p_value",
        IGNORING,
        [PRIMED, ONE_RATE],
        SIMULATOR,
        caveat=TRUE_OF_LEARNERS,
    ),
    rewards("switching.p_value", IGNORING, [HABIT], SIMULATOR),
    *(
        rewards(f"{name}_effect{given}_p_value", IGNORING, [PRIMED], SIMULATOR, caveat=caveat)
        for name in ("reaction_time", "velocity")
        for given, caveat in (("_given_history", ""), ("", PLAIN))
    ),
]
