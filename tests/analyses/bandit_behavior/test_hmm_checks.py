"""Random against biased exploration."""

import pandas as pd
import pytest
from support.bandit_agents import explorer
from support.bandit_sessions import bandit_session
from support.stateless_agents import two_state_player

from nwb_explore import analyses


def checked(choices, **settings):
    session = bandit_session(choices)
    analyses.hmm.stored(session, n_starts=1)
    return analyses.hmm_checks(session, n_bootstraps=39, **settings)


@pytest.mark.parametrize("biased", [False, True])
def test_hmm_checks_tell_random_from_biased_exploration(rng, biased):
    found = pd.DataFrame(checked(explorer(rng, biased, 2000), n_starts=2).summary for _ in range(8))
    assert ((found["biased_delta_bic"] < 0) == biased).all()
    true, false = ("biased", "random") if biased else ("random", "biased")
    assert (found[f"{true}_p_value"] <= 0.05).sum() <= 2
    assert (found[f"{false}_p_value"] <= 0.05).sum() >= 4


def test_a_favorite_arm_does_not_make_biased_exploration_look_random(rng):
    players = (two_state_player(rng, 2000, avoid=1, leave=(0.03, 0.08, 0.3)) for _ in range(8))
    results = [checked(choices, n_starts=1) for choices in players]
    found = pd.DataFrame(result.summary for result in results)
    assert abs(found["information_below_biased"].mean()) < 0.04
    assert "can look random" in results[0].finding


def test_the_papers_null_comes_with_a_warning(rng):
    result = checked(explorer(rng, False), null="redraw", n_starts=1)
    assert "too small" in result.warnings[0]
