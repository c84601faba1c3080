"""The claims of delta-rule, kalman, choice-models and hmm.

Recordings have 600 trials of Ebitz's task or 300 of Daw's. For speed, searches have 2 starts, and
the plain fit that stands beside the test of a second rate holds alpha; that test does not use it.

choice-models and hmm give verdicts and not p values. Their probes return 0 when a result makes the
claim and voices no doubt of it, and otherwise 1. A winner needs a margin of 2 in BIC.
"""

import numpy as np

from nwb_explore import analyses

from ..harness import LEVEL, Claim
from ._learners_worlds import (
    FORAGER,
    INATTENTIVE,
    N_TRIALS,
    NOISY_GREEDY,
    TASK_FILTER,
    TWO_STATES,
    daws_agent,
    group,
    ideal_filter,
    learner,
    points_learner,
)

ONE_RATE = learner("one rate", beta=8)
PERSEVERATION = learner("perseveration", beta=4, perseveration=2)
FORGETTING = learner("forgetting", forgetting=0.2)
ONE_RATE_RIVALS = [
    PERSEVERATION,
    FORGETTING,
    learner("a choice kernel and a side bias", beta=4, kernel=2.5, bias=0.7),
    learner("rates for wins and losses, and lapses", alpha=0.6, loss_alpha=0.15, beta=6, lapse=0.1),
    learner("a fast and a slow learner together", alpha=0.9, beta=2, slow_beta=8),
    learner("beta falls from 12 to 2", beta=np.linspace(12, 2, N_TRIALS)),
    INATTENTIVE,
]
TWO_RATES = learner("rates of 0.3 and 0.7", alpha=0.3, beta=6, extra_alpha=0.4)
LASTING = learner("0.7 for ten trials more", alpha=0.3, beta=6, extra_alpha=0.4, extra_trials=12)
COUNTERFACTUAL = learner("unchosen values move the other way", counterfactual=0.15)
GREEDY_LEARNER = learner("greedy choices", beta=1000, lapse=0.2)

ALIKE = group("five alike", lambda rng: {"beta": 8})
UNLIKE = group(
    "five with their own rates and perseveration",
    lambda rng: {"alpha": rng.uniform(0.1, 0.9), "perseveration": rng.uniform(0, 2)},
)
FIVE_PLANTED = group("five with two rates", lambda rng: {"alpha": 0.3, "extra_alpha": 0.4})

GUESSING = learner("guessing", beta=0)
SIDE_BIAS = learner("a side bias alone", beta=0, bias=1.5)
STICKY = learner("perseveration and a side bias alone", beta=0, perseveration=2.5, bias=0.7)
KERNEL = learner("a choice kernel alone", beta=0, kernel=3, kernel_rate=0.2)

SOFTMAX = daws_agent("Daw's softmax agent", "softmax")
STICKY_SOFTMAX = daws_agent("softmax with perseveration", "softmax", perseveration=10)
BONUS = daws_agent("a bonus of 0.1", "bonus")
IDEAL = ideal_filter("a filter that knows the task")
STICKY_IDEAL = ideal_filter("that filter with perseveration", perseveration=10)
CURIOUS = ideal_filter("that filter with a bonus of 1", bonus=1)
GREEDY = daws_agent("Daw's greedy agent", "epsilon-greedy")
STICKY_GREEDY = daws_agent("greedy with perseveration", "epsilon-greedy", perseveration=10)
BIASED_GREEDY = points_learner("greedy with a side bias", beta=100, bias=1000, lapse=0.3)
DELTA = points_learner("a delta rule")
FORGETFUL = points_learner("a delta rule that forgets and repeats", forgetting=0.1, perseveration=1)
HABITUAL = points_learner("a delta rule with a kernel and a side bias", kernel=2, bias=0.7)
RESTLESS = points_learner("a delta rule that tires of an arm", kernel=-2)

PARTS = {"softmax": "softmax|bonus", "a bonus": "bonus", "the filter": "kalman"}
HELD = {"fix": ["alpha=0.4"], "n_starts": 2}


def explore(session):
    return analyses.delta_rule(session, extra_rate="explore", **HELD).summary


def explore_and_ten(session):
    return analyses.delta_rule(session, extra_rate="explore+10", **HELD).summary


def viterbi(session):
    return analyses.delta_rule(session, extra_rate="explore", labels="viterbi", **HELD).summary


def greedy(session):
    return analyses.delta_rule(session, extra_rate="explore", rule="epsilon-greedy", **HELD).summary


def pooled(sessions):
    return analyses.delta_rule.pool(sessions, extra_rate="explore", **HELD)[0].summary


def one_rate(session):
    return analyses.delta_rule(session).summary


def bonus(session):
    return analyses.kalman(session, rule="bonus", n_starts=2).summary


def fixed_bonus(session):
    fix = [f"{name}={value}" for name, value in TASK_FILTER.items()]
    return analyses.kalman(session, rule="bonus", fix=fix, n_starts=2).summary


def states(session):
    result = analyses.hmm(session)
    is_doubted = "no evidence" in result.finding or "hardly better" in result.finding
    return result.summary | {"two states": is_doubted}


def winner(session):
    result = analyses.choice_models(session, n_starts=2)
    summary, table = dict(result.summary), result.tables["models"]
    for name, pattern in PARTS.items():
        margin = table.loc[~table["model"].str.contains(pattern), "delta_bic"].min()
        is_doubted = summary["misses_habits"]
        if name == "a bonus":
            is_doubted |= not summary["bonus_p_value"] <= LEVEL
        summary[f"{name} has the lowest BIC"] = margin > 0
        summary[f"{name} wins"] = margin < 2 or is_doubted
    return summary


EXTRA, KEY = "delta-rule --extra-rate", "extra_alpha_p_value"
NAMED = [PERSEVERATION, FORGETTING]
OTHERS = [COUNTERFACTUAL, FORAGER, TWO_STATES, FORGETFUL]

CLAIMS = [
    Claim(f"{EXTRA} explore", KEY, explore, ONE_RATE, ONE_RATE_RIVALS, TWO_RATES, main=True),
    Claim(
        f"{EXTRA} explore+10", KEY, explore_and_ten, ONE_RATE, ONE_RATE_RIVALS, LASTING, main=True
    ),
    Claim(f"{EXTRA} explore", KEY, explore, ONE_RATE, OTHERS, TWO_RATES),
    Claim(f"{EXTRA} explore+10", KEY, explore_and_ten, ONE_RATE, OTHERS, LASTING),
    Claim(f"{EXTRA} explore --labels viterbi", KEY, viterbi, ONE_RATE, NAMED, TWO_RATES),
    Claim(f"{EXTRA} explore --rule epsilon-greedy", KEY, greedy, GREEDY_LEARNER, NAMED, TWO_RATES),
    Claim(f"{EXTRA} explore --pool", f"pooled_{KEY}", pooled, ALIKE, [UNLIKE], FIVE_PLANTED),
    Claim(
        "delta-rule", "learning_p_value", one_rate, GUESSING, [STICKY, KERNEL, TWO_STATES], ONE_RATE
    ),
    Claim(
        "kalman",
        "bonus_p_value",
        bonus,
        SOFTMAX,
        [STICKY_SOFTMAX, HABITUAL, RESTLESS],
        BONUS,
        caveat="A free filter can imitate a bonus, so there is no power, and a warning says so",
    ),
    Claim(
        "kalman --fix (the task's filter)",
        "bonus_p_value",
        fixed_bonus,
        IDEAL,
        [STICKY_IDEAL, HABITUAL, RESTLESS, FORGETFUL],
        CURIOUS,
        caveat="A wrongly fixed decay or center can pass for a bonus, and a warning says so",
    ),
    Claim(
        "choice-models",
        "softmax wins",
        winner,
        GREEDY,
        [STICKY_GREEDY, BIASED_GREEDY, NOISY_GREEDY],
        SOFTMAX,
        caveat="Noise in learning cannot be told from softmax, and the finding says so",
    ),
    Claim("choice-models", "a bonus wins", winner, SOFTMAX, [HABITUAL], BONUS),
    Claim(
        "choice-models",
        "the filter wins",
        winner,
        DELTA,
        [FORGETFUL, HABITUAL],
        SOFTMAX,
        caveat="A habit that no model has can decide the winner, and the glossary says so",
    ),
    Claim("hmm", "two states", states, SIDE_BIAS, [STICKY, KERNEL, ONE_RATE], TWO_STATES),
]
