import numpy as np
import pytest
from support import sequence_worlds as worlds
from support.counted import run
from support.labs import in_memory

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
    assert found["sequence_share_p_value"] < 0.01 < null["sequence_share_p_value"]
    assert max(found["distance_correlation"], found["distance_correlation_across_blocks"]) < 0
    assert found["distance_p_value"] < 0.01 < null["distance_p_value"]
    plain, corrected = (
        nx.analyses.sequence_posterior(planted, remove_kinematics=remove, **QUICK).summary
        for remove in (False, True)
    )
    assert corrected["balanced_accuracy"] > plain["balanced_accuracy"]


def test_one_unit_without_position_or_kinematics_is_still_tested():
    lab = simulate(n_trials=300, n_units=1)
    lab.units = None
    for role in ("direction", "amplitude", "peak_velocity"):
        del lab.recipe["movements"]["columns"][role]
    lab.tables["movements.csv"] = lab.tables["movements.csv"].drop(
        columns=["angle", "degrees", "speed"]
    )
    session = in_memory(lab)
    result = nx.analyses.sequence_units(session)
    assert result.summary["fraction_movement"] == 1
    assert np.isnan(
        [result.summary["fraction_kinematics"], result.summary["distance_correlation"]]
    ).all()
    assert "--position" in result.warnings[0]
    assert "Kinematics were not tested" in result.warnings[1]
    with pytest.raises(InputError, match="peak_velocity"):
        nx.analyses.sequence_posterior(session, remove_kinematics=True)


def units_of(*codes, **options):
    session = worlds.sequence_day(0, *codes, **options)
    return run(nx.analyses.sequence_units, session, n_permutations=99)


def test_a_memory_of_movements_passes_for_a_sequence_except_given_history():
    summary = units_of(worlds.memory, worlds.vigor).summary
    assert summary["fraction_sequence_by_block"] > 0.4
    assert summary["fraction_sequence_given_history"] < 0.1
    assert summary["sequence_share_p_value"] > 0.05


def test_speed_and_rates_that_both_drift_are_no_kinematic_code():
    assert units_of(worlds.drift).summary["fraction_kinematics"] < 0.1


def test_noise_that_neighbours_share_is_no_clustering_of_tuning():
    summary = units_of(worlds.shared_noise, n_units=24).summary
    assert summary["distance_correlation"] < -0.2
    assert summary["distance_p_value"] > 0.05


def test_sequences_that_their_movements_give_away_are_said_to_be_untestable():
    session = worlds.sequence_day(0, worlds.belief)
    result = run(nx.analyses.sequence_units, session, where=["sequence=0,1"], n_permutations=9)
    assert np.isnan(result.summary["sequence_share_p_value"])
    assert "cannot tell a sequence from a memory" in result.finding
