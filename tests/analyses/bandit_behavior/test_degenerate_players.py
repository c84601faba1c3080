"""Subjects who never switch, always switch, or hardly play."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.bandit_sessions import bandit_session

from nwb_explore import analyses
from nwb_explore.plots.style import NothingToPlot


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "choices", [[1] * 30, [0, 1] * 15, [0, -1, 1]], ids=["never", "always", "two"]
)
@pytest.mark.parametrize(
    "name", ["switching", "hmm_checks", "delta_rule", "kalman", "choice_models"]
)
def test_degenerate_players_are_analysed_saved_and_plotted(name, choices):
    session, analysis = (
        bandit_session(choices, np.arange(len(choices)) % 3 == 0, n_arms=3),
        getattr(analyses, name),
    )
    result = analysis(session, n_starts=2)
    session.save(result)
    assert session.results[analysis.name].digest == result.digest
    assert all(result.glossary.values())
    assert result.warnings or len(set(choices)) > 1
    for plot in analysis.plots:
        try:
            plt.close(plot(result))
        except NothingToPlot:
            assert name in ("switching", "hmm_checks")
