"""Ebitz's neural effects of the state, against units that only remember the past.

Recordings have 600 trials and 20 units, or a real day's; those with the effect planted have the
simulator's default 1,000 and 30. Nulls have 39 or 99 draws, and there are 5 time bins.
"""

from functools import partial

from support.history_units import (
    multiplied_history_session,
    real_history_session,
    simulated_history_session,
)
from support.state_sessions import NO_EFFECT, simulated_session

from nwb_explore import analyses

from ..harness import Claim, World

BINS = {"bin_size": 0.1, "step": 0.1, "n_permutations": 99}


def simulated(**settings):
    return lambda seed: simulated_session(seed=seed, **settings)


SMALL = {"n_trials": 600, "n_units": 20}
STRONG = {"tuning": 1.5, "explore_tuning": 0, "fluctuation": 0}
ABSENT = World("drifting rates", simulated(**SMALL, **NO_EFFECT, drift=0.5))
PLANTED = World("the simulator's defaults", simulated())
MEMORY = World("memory of choices", simulated_history_session)
VALUES = World("memory of choices and rewards", partial(simulated_history_session, values=True))
MULTIPLIED = World("memory that multiplies", multiplied_history_session)
REAL_MEMORY = World("memory on real spikes", real_history_session)
REAL = World("real spikes, another day's choices", partial(real_history_session, code=0, memory=0))
MIXTURES = World("true mixtures", simulated(**SMALL, **NO_EFFECT, drift=0.5, carryover=0.5))
ABRUPT = World("recovery at once", simulated(**SMALL, **STRONG, recovery=0))
BY_REWARDS = World("recovery by rewards", simulated(**STRONG))
BY_TRIALS = World("recovery by trials", simulated(**STRONG, recovery_by="trials", recovery=5))


def with_any_bin(result):
    bins = result.tables["effects"]
    bins = bins[bins["measure"] == "scatter"] if "measure" in bins else bins
    return result.summary | {"corrected_p_value": bins["corrected_p_value"].min()}


def selectivity(session):
    return with_any_bin(analyses.selectivity.stored(session, **BINS))


def subspace(session):
    return with_any_bin(analyses.subspace.stored(session, **BINS))


def transitions(session):
    subspace(session)
    return analyses.scatter_transitions(session, n_permutations=99).summary


def decoding(session):
    return analyses.state_decoding(session, n_samples=10, n_permutations=39).summary


def lags(session):
    return with_any_bin(analyses.autocorrelation(session, n_permutations=39, n_bootstraps=2))


def mixing(session):
    subspace(session)
    return analyses.scatter_mixing(session, n_bootstraps=39).summary


def confounds(session):
    selectivity(session)
    subspace(session)
    analyses.reward_history.stored(session, n_folds=2, n_permutations=2)
    return analyses.state_confounds(session, n_permutations=39).summary


def plain(analysis, probe, key="p_value", planted=PLANTED, **more):
    """It claims only that the states differ, which they do when units remember."""
    return Claim(analysis, key, probe, ABSENT, [REAL], planted, **more)


def controlled(analysis, probe, effect, rivals=(MEMORY, REAL_MEMORY), planted=PLANTED, **more):
    key = f"{effect}_given_history_p_value"
    return Claim(analysis, key, probe, ABSENT, rivals, planted, **more)


def transition(effect, *rivals, planted=BY_REWARDS, caveat=""):
    name, rivals = "scatter-transitions", [MEMORY, REAL_MEMORY, *rivals]
    return [
        plain(name, transitions, f"{effect}_p_value", planted),
        controlled(name, transitions, effect, rivals, planted, caveat=caveat),
    ]


def fooled(analysis, probe, key="p_value"):
    """A plain test among units that remember, to show what the control is for."""
    caveat = "Not controlled for history, as its result says"
    return Claim(analysis, key, probe, ABSENT, [MEMORY, REAL_MEMORY], PLANTED, caveat=caveat)


LIBERAL = "Its glossary says that it is somewhat too small"
MISLABELS = "It warns that mislabelled trials can give this"
EVERY_MEMORY = [MEMORY, VALUES, MULTIPLIED, REAL_MEMORY]
CLAIMS = [
    plain("selectivity", selectivity, main=True),
    controlled("selectivity", selectivity, "state_effect", EVERY_MEMORY, main=True),
    plain("selectivity", selectivity, "corrected_p_value", caveat=LIBERAL),
    plain("subspace", subspace, main=True),
    controlled("subspace", subspace, "state_effect", EVERY_MEMORY, main=True),
    plain("subspace", subspace, "corrected_p_value", caveat=LIBERAL),
    plain("subspace", subspace, "within_effect_p_value"),
    controlled("subspace", subspace, "within_effect"),
    plain("subspace", subspace, "between_effect_p_value"),
    controlled("subspace", subspace, "between_effect"),
    plain("state-decoding", decoding, main=True),
    controlled(
        "state-decoding", decoding, "state_effect", [MEMORY, MULTIPLIED, REAL_MEMORY], main=True
    ),
    plain("autocorrelation", lags),
    controlled("autocorrelation", lags, "state_effect"),
    plain("autocorrelation", lags, "corrected_p_value", caveat=LIBERAL),
    Claim("scatter-mixing", "p_value", mixing, ABSENT, [MIXTURES], PLANTED),
    controlled("scatter-mixing", mixing, "excess_scatter", [MIXTURES, MEMORY]),
    *(
        Claim("state-confounds", key, confounds, ABSENT, [MEMORY, REAL_MEMORY], PLANTED)
        for key in ("selectivity_p_value", "scatter_p_value")
    ),
    plain("scatter-transitions", transitions, "onset_effect_p_value", main=True),
    controlled("scatter-transitions", transitions, "onset_effect", main=True),
    *transition("offset_effect"),
    plain("scatter-transitions", transitions, "slope_before_p_value", BY_REWARDS, caveat=LIBERAL),
    controlled(
        "scatter-transitions",
        transitions,
        "slope_before",
        [MEMORY, REAL_MEMORY, ABRUPT],
        BY_REWARDS,
    ),
    *transition("slope_within", ABRUPT),
    *transition("slope_after", ABRUPT, caveat=MISLABELS),
    *transition("step_variance_effect", ABRUPT),
    *transition("recovery_per_trial", ABRUPT, planted=BY_TRIALS, caveat=MISLABELS),
    *transition("recovery_per_reward", ABRUPT, BY_TRIALS, caveat=MISLABELS),
    *transition("reward_effect_explore", ABRUPT),
    *transition("reward_effect_early", ABRUPT, BY_TRIALS, caveat=MISLABELS),
    *transition("reward_effect_middle", BY_TRIALS),
    *transition("reward_effect_late", BY_TRIALS),
    fooled("selectivity", selectivity),
    fooled("subspace", subspace),
    fooled("state-decoding", decoding),
    fooled("scatter-transitions", transitions, "onset_effect_p_value"),
]
