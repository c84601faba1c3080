"""The HMM's labels, as a result."""

import numpy as np
from support.bandit_agents import explorer, habitual_learner
from support.bandit_sessions import bandit_session

from nwb_explore import analyses


def test_missed_and_filtered_trials_are_told_apart():
    session = bandit_session([0, 1, -1, 1, 1, 0, 0, 1], block=[0] * 6 + [1] * 2)
    result = analyses.hmm(session, where="block=0")
    states = result.tables["states"]["state"]
    assert states[[2, 6, 7]].tolist() == ["missed", "excluded", "excluded"]
    assert result.summary["n_choices"] == 5
    assert "missed and filtered trials" in result.methods
    assert "filtered" not in analyses.hmm(session).methods


def test_labels_of_choices_that_have_no_states_are_doubted(rng):
    def finding(choices):
        return analyses.hmm(bandit_session(choices), n_starts=2).finding

    unpaid = np.zeros((600, 3))
    assert "hardly better" in finding(habitual_learner(rng, unpaid, bias=1.5)[0])
    assert "no evidence of two states" in finding(habitual_learner(rng, unpaid, kernel=3)[0])
    assert finding(explorer(rng, biased=False, n_trials=600)).count(". ") == 0


def test_an_arm_that_is_never_chosen_is_named():
    result = analyses.hmm(bandit_session([0, 1, 1, 0], n_arms=3))
    assert not result.summary["identifiable"]
    assert result.warnings[0].startswith("Never chosen: 2.")
