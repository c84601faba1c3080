"""The HMM's labels, as a result."""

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


def test_an_arm_that_is_never_chosen_is_named():
    result = analyses.hmm(bandit_session([0, 1, 1, 0], n_arms=3))
    assert not result.summary["identifiable"]
    assert result.warnings[0].startswith("Never chosen: 2.")
