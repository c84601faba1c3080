"""What selectivity finds in simulated units."""

import numpy as np
import pytest
from support.state_neurons import QUICK, rates_of

from nwb_explore import analyses


def test_exploration_weakens_selectivity_from_both_sides(planted):
    result = analyses.selectivity.stored(planted, **QUICK)
    summary = result.summary
    assert summary["state_effect"] < 0 and summary["p_value"] <= 0.01
    assert summary["rate_in_effect"] < 0 < summary["rate_out_effect"]
    assert result.tables["units"]["preferred_arm"].tolist() == [unit % 3 for unit in range(30)]
    course = result.tables["time_course"].query("state == 'exploit'")
    assert abs(course["time"].iloc[course["selectivity"].argmax()]) < 0.05


def test_without_cross_fitting_the_index_is_the_papers(small):
    result = analyses.selectivity(small, cross_fit=False, **QUICK)
    rates, trials = rates_of(small), result.tables["trials"]
    rates = (rates - rates.min(axis=0)) / np.ptp(rates, axis=0)
    for unit, rate in zip(result.tables["units"].itertuples(), rates.T, strict=True):
        inside, explore = trials["choice"] == unit.preferred_arm, trials["state"] == "explore"
        expected = rate[explore & inside].mean() - rate[explore & ~inside].mean()
        assert unit.selectivity_explore == pytest.approx(expected)
