"""What the analyses that fit a learning model share."""

import numpy as np
import pytest
from support.bandit_agents import habitual_learner
from support.bandit_sessions import bandit_session
from support.gaussian_games import game

from nwb_explore import analyses
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import DeltaRule, KalmanBandit


@pytest.mark.parametrize("rule", ["softmax", "epsilon-greedy"])
@pytest.mark.parametrize(
    ("analysis", "model"), [("kalman", KalmanBandit), ("delta_rule", DeltaRule)]
)
def test_pooled_results_add_up_to_the_pooled_fit(analysis, model, rule):
    games = [game(seed, 120) for seed in range(3)]
    results = getattr(analyses, analysis).pool(
        [bandit_session(*g) for g in games], rule=rule, n_starts=2
    )
    direct = model(4, rule=rule, n_starts=2).fit(*zip(*games, strict=True))
    assert results[0].summary["pooled_log_likelihood"] == pytest.approx(direct.log_likelihood_)
    assert sum(r.summary["log_likelihood"] for r in results) == pytest.approx(
        direct.log_likelihood_
    )
    assert results[0].summary["pooled_n_parameters"] == results[0].summary["n_parameters"] + 2


@pytest.mark.parametrize(
    ("habit", "doubt"),
    [
        ({"bias": 1.0}, "hardly better than chance"),
        ({"kernel": 3.0}, "no sign that choices follow"),
    ],
)
def test_a_fit_to_a_player_who_ignores_reward_says_so(rng, habit, doubt):
    session = bandit_session(*habitual_learner(rng, rng.random((300, 2)) < 0.5, beta=0, **habit))
    for result in (analyses.delta_rule(session), analyses.kalman(session, n_starts=2)):
        assert doubt in result.finding
        assert any(doubt in warning for warning in result.warnings)


def test_a_search_that_is_not_confirmed_says_so():
    result = analyses.kalman(bandit_session(*game()), rule="epsilon-greedy", n_starts=2)
    assert not result.summary["converged"]
    assert (result.summary["n_starts_agreeing"], result.summary["n_starts_run"]) == (1, 2)
    assert result.summary["start_spread"] > 0.1
    assert "did not converge" in result.finding
    assert any("1 of 2 reached the best" in warning for warning in result.warnings)


def test_what_is_missing_or_misspelt_is_named():
    with pytest.raises(UnsuitableError, match="no rewards"):
        analyses.kalman(bandit_session([0, 1, 1]))
    session = bandit_session([0, 1, 1], [1, 0, 1])
    with pytest.raises(InputError, match="no blocks"):
        analyses.delta_rule(session, restart=True)
    with pytest.raises(InputError, match="--rule epsilon-greedy"):
        analyses.kalman(session, exact=True)
    with pytest.raises(InputError) as caught:
        analyses.kalman(session, fix=["decay", "beta=1", "beta=2"])
    assert len(caught.value.faults) == 2
    with pytest.raises(InputError, match="2, 3 arms"):
        analyses.kalman.pool([session, bandit_session([0, 1, 2], [1, 0, 1])])


def test_choices_that_the_hmm_never_saw_are_not_taken_as_labelled():
    session = bandit_session(*game(), block=np.arange(200) // 100)
    session.save(analyses.hmm(session, where="block=0"))
    with pytest.raises(InputError, match="has no label"):
        analyses.delta_rule(session, extra_rate="explore", labels="viterbi")
    result = analyses.kalman(session, where="block=1", n_starts=1)
    assert "HMM" not in result.finding
    assert any("labels only 0" in warning for warning in result.warnings)


def test_defaults_that_sway_a_fit_are_pointed_out():
    session = bandit_session(*game(n_trials=60))
    for fix, warned in (
        (["diffusion_sd=3"], True),
        (["diffusion_sd=3", "observation_sd=4"], False),
    ):
        warnings = analyses.kalman(session, fix=fix, n_starts=1).warnings
        assert any("depends on observation_sd" in each for each in warnings) == warned
