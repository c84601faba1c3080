import numpy as np
import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.simulate.sequence import simulate

QUICK = {"n_ensembles": 0, "n_bootstraps": 20}


def test_unit_effects_are_found_when_planted_and_not_otherwise(opened):
    planted = opened(simulate(n_trials=400, n_units=24, clustering=0.8, kinematic_gain=0.3))
    absent = opened(simulate(n_trials=400, n_units=24, sequence_code="none", drift=0))
    found, null = (nx.analyses.sequence_units(session).summary for session in (planted, absent))
    assert (
        min(found["fraction_sequence"], found["fraction_kinematics"], null["fraction_movement"])
        > 0.8
    )
    assert max(null["fraction_sequence"], null["fraction_kinematics"]) < 0.1
    assert found["distance_correlation"] < 0
    assert found["distance_p_value"] < 0.01 < null["distance_p_value"]
    plain, corrected = (
        nx.analyses.sequence_posterior(planted, remove_kinematics=remove, **QUICK).summary
        for remove in (False, True)
    )
    assert corrected["balanced_accuracy"] > plain["balanced_accuracy"]


def test_one_unit_without_position_or_kinematics_is_still_tested(opened):
    lab = simulate(n_trials=300, n_units=1)
    lab.units = None
    for role in ("direction", "amplitude", "peak_velocity"):
        del lab.recipe["movements"]["columns"][role]
    lab.tables["movements.csv"] = lab.tables["movements.csv"].drop(
        columns=["angle", "degrees", "speed"]
    )
    session = opened(lab)
    result = nx.analyses.sequence_units(session)
    assert result.summary["fraction_movement"] == 1
    assert np.isnan(
        [result.summary["fraction_kinematics"], result.summary["distance_correlation"]]
    ).all()
    assert "--position" in result.warnings[0]
    assert "Kinematics were not tested" in result.warnings[1]
    with pytest.raises(InputError, match="peak_velocity"):
        nx.analyses.sequence_posterior(session, remove_kinematics=True)
