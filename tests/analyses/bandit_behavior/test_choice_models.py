"""The comparison of models against each model's own analysis."""

import numpy as np
import pytest
from support.bandit_agents import habitual_learner
from support.bandit_sessions import bandit_session
from support.gaussian_games import TRUE_AGENT, game

from nwb_explore import analyses
from nwb_explore.errors import InputError


def test_the_comparison_agrees_with_each_analysis_and_takes_stored_fits():
    session = bandit_session(*game(), block=np.arange(200) // 100)
    session.save(analyses.kalman(session, perseveration=True, fix=TRUE_AGENT), name="true")
    session.save(analyses.delta_rule(session, where="block=0"), name="half")
    comparison = analyses.choice_models(session, include="true", n_starts=2)
    assert any("--initial-value" in warning for warning in comparison.warnings)
    assert not comparison.summary["misses_habits"]
    table = comparison.tables["models"].set_index("model")
    assert table.index[0] == "stored true"
    for name, result in (
        ("hmm", analyses.hmm(session)),
        ("delta-rule softmax", analyses.delta_rule(session)),
    ):
        assert table["bic"][name] == pytest.approx(result.summary["bic"])
        assert table["n_starts_agreeing"][name] >= 2
    assert table["pseudo_r2"]["random"] == pytest.approx(0)
    with pytest.raises(InputError, match="other choices"):
        analyses.choice_models(session, include="half")


def test_a_habit_that_no_model_has_is_not_taken_for_a_filter(rng):
    choices, rewards = habitual_learner(rng, rng.random((200, 3)) < 0.5, forgetting=0.3, bias=1.5)
    result = analyses.choice_models(bandit_session(choices, rewards), n_starts=1)
    assert result.summary["misses_habits"]
    assert "imitates them best" in result.finding


def test_a_pooled_comparison_adds_up():
    results = analyses.choice_models.pool(
        [bandit_session(*game(seed, 100)) for seed in range(2)], n_starts=1
    )
    own = sum(r.tables["models"].set_index("model")["log_likelihood"] for r in results)
    pooled = results[0].tables["pooled_models"].set_index("model")["log_likelihood"]
    np.testing.assert_allclose(own[pooled.index], pooled)
