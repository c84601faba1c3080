"""Random against biased exploration."""

import pandas as pd
import pytest
from support.bandit_agents import explorer
from support.bandit_sessions import bandit_session

from nwb_explore import analyses


@pytest.mark.parametrize("biased", [False, True])
def test_hmm_checks_tell_random_from_biased_exploration(rng, biased):
    sessions = [bandit_session(explorer(rng, biased)) for _ in range(8)]
    found = pd.DataFrame(
        analyses.hmm_checks(s, n_bootstraps=39, n_starts=2).summary for s in sessions
    )
    assert ((found["biased_delta_bic"] < 0) == biased).all()
    true, false = ("biased", "random") if biased else ("random", "biased")
    assert (found[f"{true}_p_value"] <= 0.05).sum() <= 2
    assert (found[f"{false}_p_value"] <= 0.05).sum() >= 4
