"""The state analyses take their labels from any result or trial column."""

import numpy as np
import pytest
from support.state_neurons import SMALL
from support.state_sessions import session_of

from nwb_explore import analyses
from nwb_explore.analyses.bandit_neurons._states import StateTrials
from nwb_explore.errors import InputError
from nwb_explore.simulate.bandit import simulate

ONE_BIN = {"bin_size": 0.5, "step": 0.5, "n_permutations": 9}


@pytest.fixture(scope="module")
def lab():
    lab = simulate(**SMALL)
    explore, trials = lab.truth["state"] == "explore", lab.tables["trials.csv"]
    trials["words"] = lab.truth["state"].str.title()
    trials["flag"], trials["number"], trials["cluster"] = explore, explore * 1, 3 - explore
    trials["strategy"] = np.where(explore, "search", "repeat")
    trials["partly"] = lab.truth["state"].mask(trials.index < 30, "")
    trials["holes"] = lab.truth["state"].mask(trials.index % 4 == 3, "")
    return lab


@pytest.fixture(scope="module")
def session(lab):
    return session_of(lab)


@pytest.mark.parametrize("states", ["words", "flag", "number", "cluster=2", "strategy=search"])
def test_a_column_or_a_condition_gives_the_states(lab, session, states):
    result = analyses.selectivity(session, states=states, **ONE_BIN)
    assert result.tables["trials"]["state"].tolist() == lab.truth["state"].tolist()
    assert not result.provenance["results_used"]
    assert f"States were taken from {states}." in result.methods
    assert any("taken for exploration" in each for each in result.warnings) == (states == "number")


def test_trials_without_a_label_are_left_out(session):
    for states in ("partly", "partly=explore"):
        left_out = analyses.selectivity(session, states=states, **ONE_BIN).exclusions
        assert left_out["row"].tolist() == list(range(30))
        assert set(left_out["reason"]) == {f"no state in {states}"}


def test_a_learning_models_states_reach_the_analyses_that_follow(session):
    expected = analyses.delta_rule.stored(session).tables["variables"]["state"].tolist()
    analyses.subspace.stored(session, states="delta-rule", **ONE_BIN)
    result = analyses.scatter_transitions(session, n_permutations=9)
    assert result.tables["trials"]["state"].tolist() == expected
    assert "hmm" not in result.provenance["results_used"]


@pytest.mark.parametrize("states", ["cluster", "strategy"])
def test_unclear_labels_are_refused_with_a_condition_to_use(session, states):
    with pytest.raises(InputError, match=f'--states "{states}='):
        analyses.selectivity(session, states=states)


def test_a_trial_without_a_label_is_still_the_next_ones_past(lab, session):
    chosen = StateTrials(session, "hmm", states="holes")
    expected = lab.truth["choice"].shift().iloc[chosen.trials]
    np.testing.assert_array_equal(chosen.rows["last_choice"], expected)
    assert chosen.rows[["since", "within"]].max().max() <= 3
    assert "no state for 99 choices" in chosen.label_warnings[0]


@pytest.mark.parametrize("states", ["hmm", "hmm.state", "state"])
def test_an_hmm_is_known_under_any_name(session, states):
    assert StateTrials(session, "unused", states=states).from_hmm
