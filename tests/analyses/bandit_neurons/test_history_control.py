"""Units that only remember past choices pass the plain tests, and not the controlled ones."""

import numpy as np
import pytest
from support.history_units import multiplied_history_session, simulated_history_session
from support.state_neurons import QUICK
from support.state_sessions import simulated_session

from nwb_explore import analyses
from nwb_explore.analyses.bandit_neurons._states import reversal_warnings

ONE_BIN = {"bin_size": 0.5, "step": 0.5, "n_permutations": 99}


@pytest.fixture(scope="module", params=[simulated_history_session, multiplied_history_session])
def remembering(request):
    session = request.param(seed=0, n_trials=1000)
    for analysis in (analyses.selectivity, analyses.subspace):
        analysis.stored(session, **ONE_BIN)
    return session


def test_memory_alone_is_not_taken_for_an_effect_of_the_state(remembering):
    for result in (
        analyses.selectivity.stored(remembering),
        analyses.subspace.stored(remembering),
        analyses.state_decoding(remembering, n_samples=3, n_permutations=39),
    ):
        summary = result.summary
        assert summary["p_value"] <= 0.05 < summary["state_effect_given_history_p_value"]
        assert f"{summary['state_effect_given_history']:+.3f}" in result.finding
        assert "only remember past choices" in result.warnings[-1]


def test_nor_for_a_transition_or_an_effect_that_outlasts_the_confounds(remembering):
    summary = analyses.scatter_transitions(remembering, n_permutations=99).summary
    for name in ("onset_effect", "slope_after"):
        assert summary[f"{name}_p_value"] <= 0.05 < summary[f"{name}_given_history_p_value"]
    analyses.reward_history.stored(remembering, n_folds=2, n_permutations=2)
    result = analyses.state_confounds(remembering, n_permutations=39)
    assert min(result.summary["selectivity_p_value"], result.summary["scatter_p_value"]) > 0.05
    assert sum("not shown to outlast history" in each for each in result.warnings) == 2


def test_a_true_effect_outlasts_the_control(planted):
    for analysis in (analyses.selectivity, analyses.subspace):
        summary = analysis.stored(planted, **QUICK).summary
        assert summary["state_effect_given_history_p_value"] <= 0.05
        difference = summary["state_effect_given_history"] - summary["state_effect"]
        assert abs(difference) < 2 * summary["standard_error_given_history"]


def test_too_few_trials_for_the_control_are_said_to_be():
    session = simulated_session(n_trials=200, n_units=8, n_arms=8)
    result = analyses.selectivity.stored(session, **ONE_BIN)
    assert "Too few trials to control" in result.warnings[-1]
    assert "an unknown amount" in result.finding
    analyses.subspace.stored(session, **ONE_BIN)
    analyses.reward_history.stored(session, n_folds=2, n_permutations=2)
    confounds = analyses.state_confounds(session, n_permutations=9)
    assert np.isnan(confounds.summary["selectivity_p_value"])
    assert "too few to rule out history" in confounds.finding


def test_an_effect_that_the_control_reverses_is_named():
    summary = {"a": -1.0, "a_given_history": 0.5, "a_given_history_p_value": 0.01}
    assert "reverses a" in reversal_warnings(summary, ["a"])[0]
    assert not reversal_warnings(summary | {"a": 1.0}, ["a"])
