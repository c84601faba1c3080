"""The delta rule's second learning rate."""

import numpy as np
import pandas as pd
from support.bandit_agents import two_rate_learner
from support.bandit_sessions import bandit_session

from nwb_explore import analyses


def test_an_extra_learning_rate_is_found_only_when_planted(rng):
    def fits(explore_alpha):
        sessions = (bandit_session(*two_rate_learner(rng, 0.3, explore_alpha)) for _ in range(8))
        return pd.DataFrame(analyses.delta_rule(s, extra_rate="explore").summary for s in sessions)

    planted, absent = fits(0.7), fits(0.3)
    assert (planted["extra_alpha_p_value"] <= 0.05).all()
    assert (planted["extra_alpha"] > 0.15).all()
    assert (absent["extra_alpha_p_value"] <= 0.05).sum() <= 2


def test_the_extra_rate_reaches_ten_choices_past_exploration():
    choices = np.array([0, 1, 0, 1] + [0] * 8 + [-1] + [0] * 20 + [1, 0, 1, 0] + [1] * 30)
    session, fix = (
        bandit_session(choices, np.ones(len(choices))),
        ["alpha=0.1", "explore_alpha=0.9"],
    )
    result = analyses.delta_rule(session, extra_rate="explore+10", labels="viterbi", fix=fix)
    fast = result.tables["variables"]["learning_rate"].to_numpy()[choices >= 0] == 0.9
    explore = np.flatnonzero(
        analyses.hmm(session).tables["states"]["state"][choices >= 0] == "explore"
    )
    assert fast.tolist() == [any(0 <= t - e <= 10 for e in explore) for t in range(len(fast))]
