"""The tests of ``sequence-posterior`` and ``sequence-units``; ``sequence-behavior`` has none.

Sequence recordings have 360 trials and reversals 390, with 12 units or a real day's 10 to 27. They
hold spike counts in place of spikes. The posterior has 5 folds, and the units 39 permutations. A
unit's own test is that of the first unit.
"""

from functools import partial
from typing import Any

from support import sequence_worlds as codes
from support.counted import run
from support.sequence_worlds import reversal_day, sequence_day

from nwb_explore import analyses

from ..harness import Claim, World

_QUICK = {"n_folds": 5, "n_ensembles": 0, "n_bootstraps": 2}


def posterior(session: Any) -> dict[str, Any]:
    return run(analyses.sequence_posterior, session, **_QUICK).summary


def reversal(session: Any) -> dict[str, Any]:
    return run(analyses.sequence_posterior, session, rule="better", **_QUICK).summary


def units(session: Any) -> dict[str, Any]:
    result = run(analyses.sequence_units, session, n_permutations=39)
    return result.summary | result.tables["units"].iloc[0].to_dict()


def world(name: str, day: Any, *carried: Any, **options: Any) -> World:
    return World(name, lambda seed: day(seed, *carried, **options))


NO_SEQUENCE = world("movement code only", sequence_day)
DRIFT = world("drift", sequence_day, codes.drift)
MEMORY = world("memory and kinematics", sequence_day, codes.memory, codes.vigor)
REAL = world("memory on real spikes", sequence_day, codes.memory, real=True)
MANY = world("memory in 60 units", sequence_day, codes.memory, codes.vigor, n_units=60)
JUMP = world("a jump at a varying time", sequence_day, codes.jump)
BELIEF = world("belief", sequence_day, codes.belief)
UNTUNED = world("no tuning", sequence_day, tuning=0.0)
UNTUNED_DRIFT = world("drift without tuning", sequence_day, codes.drift, tuning=0.0)
SHARED_NOISE = world("neighbours share noise", sequence_day, codes.shared_noise)
CLUSTERED = world("neighbours share tuning", sequence_day, codes.clustered)

CHOICE = world("choice code only", reversal_day)
CHOICE_MEMORY = world("choice memory and drift", reversal_day, codes.memory, codes.drift)
CHOICE_REAL = world("choice memory on real spikes", reversal_day, codes.memory, real=True)
CONFIDENCE = world("choice times confidence", reversal_day, codes.vigor)
RULE_JUMP = world("a jump of rule at a varying time", reversal_day, codes.jump)
RULE_BELIEF = world("belief in the rule", reversal_day, codes.belief)

LOOKALIKES = [DRIFT, MEMORY, REAL]
OF_CHOICE = [CHOICE_MEMORY, CHOICE_REAL]
ALSO_MEMORY = "Its glossary says that a memory of movements gives it too"
UNCONTROLLED = "The finding also states it given history, and warns if that is not significant"

of_posterior = partial(Claim, "sequence-posterior", probe=posterior, absent=NO_SEQUENCE)
of_reversal = partial(Claim, "sequence-posterior --rule", probe=reversal, absent=CHOICE)
of_units = partial(Claim, "sequence-units", probe=units, absent=NO_SEQUENCE)
slope = partial(of_posterior, rivals=LOOKALIKES, planted=BELIEF)
rule_slope = partial(of_reversal, rivals=OF_CHOICE, planted=RULE_BELIEF)
selective = partial(of_units, rivals=LOOKALIKES, planted=BELIEF)

CLAIMS = [
    slope("current_slope_given_history_p_value", main=True),
    slope("previous_slope_given_history_p_value", main=True),
    slope(
        "current_slope_given_history_p_value",
        rivals=[JUMP],
        caveat="A jump is a change too: the finding says so, unless `gradual_change` rules it out",
    ),
    slope("gradual_change_p_value", rivals=[JUMP, *LOOKALIKES]),
    slope("current_slope_p_value", caveat=UNCONTROLLED),
    slope("previous_slope_p_value", caveat=UNCONTROLLED),
    slope("discovery_gain_p_value", caveat=ALSO_MEMORY),
    slope("last_correct_p_value", caveat=ALSO_MEMORY),
    rule_slope("current_slope_given_history_p_value", main=True),
    rule_slope(
        "current_slope_given_history_p_value",
        rivals=[CONFIDENCE],
        caveat="Its glossary says that with two arms this rival is a code for the rule",
    ),
    rule_slope("gradual_change_p_value", rivals=[RULE_JUMP, *OF_CHOICE]),
    rule_slope("current_slope_p_value", caveat=UNCONTROLLED),
    selective("sequence_share_p_value", main=True),
    selective(
        "sequence_share_p_value",
        rivals=[MANY],
        caveat="Its glossary says to doubt a share of a few times alpha",
    ),
    selective("sequence_given_history_p_value"),
    selective("sequence_by_block_p_value", caveat=ALSO_MEMORY),
    selective("sequence_p_value", caveat="Its glossary says that drift or a memory gives it too"),
    selective("interaction_p_value", caveat=ALSO_MEMORY),
    of_units("movement_p_value", absent=UNTUNED, rivals=[UNTUNED_DRIFT], planted=NO_SEQUENCE),
    of_units("kinematics_p_value", rivals=[DRIFT, REAL], planted=MEMORY),
    of_units("distance_p_value", rivals=[SHARED_NOISE, DRIFT], planted=CLUSTERED),
]
