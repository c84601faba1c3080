import numpy as np
import pytest

import nwb_explore as nx
from nwb_explore.errors import UnsuitableError
from nwb_explore.models.decoders import circular_decoder
from nwb_explore.models.stats import circular


def test_the_decoder_reads_held_out_trials(shared):
    session, lab = shared
    result = nx.analyses.template_decode(session)
    assert result.summary["p_value"] <= 0.01
    assert result.summary["circular_correlation"] > 0.5
    assert result.summary["template_given_history_p_value"] < 0.001
    outputs = result.tables["outputs"]
    early = lab.tables["trials.csv"].groupby("block").cumcount() < 35
    assert outputs["prediction"].notna().tolist() == (early & outputs["label"].notna()).tolist()

    held = outputs.dropna(subset="prediction")
    counts = session.bin(session.trials["stimulus_time"][held["trial"]], (-0.6, 0.3))[:, 0]
    again = circular_decoder.apply_weights(counts, result.arrays["weights"])
    np.testing.assert_allclose(again, held["prediction"])
    error = circular.circular_distance(again, held["label"].to_numpy()).mean()
    assert result.summary["circular_error"] == pytest.approx(error)


def test_strongly_tuned_units_show_the_update_toward_the_chosen_color(recording):
    session, _ = recording(n_trials=1000, n_units=24, template_gain=4)
    result = nx.analyses.template_decode(session, n_permutations=0)
    updates = result.tables["updates"].set_index(["source", "rpe_sign"])
    assert (updates.loc["model", "approach_p_value"] < 0.001).all()
    assert updates.loc[("decoded", "positive"), "approach_p_value"] < 0.01
    assert updates.loc[("decoded", "positive"), "approach_rpe_p_value"] < 0.01
    assert result.summary["positive_rpe_update_given_history_p_value"] < 0.05


def test_a_memory_of_colors_is_decoded_and_seems_to_learn_until_history_is_given(remembering):
    result = nx.analyses.template_decode(remembering)
    updates = result.tables["updates"].set_index(["source", "rpe_sign"])
    assert result.summary["p_value"] <= 0.05
    assert updates.loc[("decoded", "positive"), "approach_p_value"] < 0.001
    assert result.summary["template_given_history_p_value"] > 0.05
    assert result.summary["positive_rpe_update_given_history_p_value"] > 0.05
    for claim in ("of decoding", "after positive errors"):
        assert any(claim in w and "does not hold given history" in w for w in result.warnings)


def test_too_few_trials_to_control_for_history_are_owned_up_to(recording):
    session, _ = recording(n_trials=100, n_units=8)
    result = nx.analyses.template_decode(session, n_held_out=20, n_permutations=0)
    assert np.isnan(result.summary["template_given_history_p_value"])
    assert "could not be tested" in result.finding


def test_the_papers_network_decodes_too(shared):
    result = nx.analyses.template_decode(shared[0], decoder="network", null="shuffle")
    assert result.summary["circular_error"] < 0.7
    assert result.arrays["hidden_weights"].shape == (4, 10)


def test_drift_passes_for_a_template_only_under_the_shuffle(drifting):
    assert nx.analyses.template_decode(drifting).summary["p_value"] > 0.05
    assert nx.analyses.template_decode(drifting, null="shuffle").summary["p_value"] <= 0.05


def test_holding_out_every_trial_is_refused(drifting):
    with pytest.raises(UnsuitableError, match="0 trials to train on"):
        nx.analyses.template_decode(drifting, n_held_out=200)


def test_statistics_and_errors_are_stored_under_their_common_names_too(shared):
    tables = nx.analyses.template_decode(shared[0], n_permutations=0).tables
    assert tables["tests"]["estimate"].equals(tables["tests"]["value"])
    for name in ("updates", "updates_by_rpe"):
        assert tables[name]["prediction_error"].equals(tables[name]["rpe"])
