"""What subspace finds in simulated units."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.state_neurons import QUICK, rates_of

from nwb_explore import analyses


def test_exploration_scatters_the_population(planted):
    summary = analyses.subspace.stored(planted, **QUICK).summary
    assert summary["scatter_exploit"] < summary["scatter_explore"] < 1
    assert summary["state_effect"] > 0 and summary["p_value"] <= 0.01
    assert summary["between_effect"] < 0 and summary["between_effect_p_value"] <= 0.05


def test_stored_axes_give_back_each_trials_position_and_scatter(small):
    result = analyses.subspace(small, **QUICK)
    trials, rates = result.tables["trials"], rates_of(small, result.arrays["units"])
    for trial in (0, 150, 399):
        fold = trials["fold"][trial]
        points = rates @ result.arrays["weights"][fold].T + result.arrays["intercepts"][fold]
        np.testing.assert_allclose(points[trial], trials["coordinates"][trial])
        distances, others = cdist(points[[trial]], points)[0], trials["fold"] != fold
        same = trials["choice"] == trials["choice"][trial]
        expected = distances[others & same].mean() / distances[others & ~same].mean()
        assert trials["scatter"][trial] == pytest.approx(expected)
