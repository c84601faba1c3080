import numpy as np
import pytest
from support import template_sessions

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate.template import simulate

QUICK = {"n_permutations": 39, "n_bootstraps": 200}
ONE_BIN = QUICK | {"window": (0.15, 0.75), "bin_size": 0.6, "step": None, "n_splits": 4}


@pytest.fixture(scope="module")
def value(shared):
    return nx.analyses.value_coding(shared[0], contralateral=[1, 2], **QUICK)


def test_a_shared_value_code_generalizes_across_templates(value):
    assert value.summary["template_generalization"] > 0.75
    assert value.summary["template_alignment_p_value"] < 0.001
    assert value.summary["template_specificity_p_value"] > 0.05


def test_template_specific_codes_do_not_generalize(recording):
    session, _ = recording(n_trials=1000, n_units=24, value_code="specific")
    summary = nx.analyses.value_coding(session, step=None, **QUICK).summary
    assert abs(summary["template_generalization"]) < 0.3
    assert summary["template_alignment_p_value"] > 0.05
    assert summary["template_specificity_p_value"] < 0.001


def test_value_is_local_before_it_is_global_and_reward_comes_last(value):
    onsets = value.tables["codes"].set_index("code")["onset_time"]
    assert 0 < onsets["unchosen_value at contralateral"] < onsets["chosen_value"] < onsets["reward"]
    course = value.tables["alignment"].set_index(["first", "second", "time"]).sort_index()
    course = course.loc[("chosen_value at contralateral", "chosen_value"), "disattenuated"]
    assert course[0.55] == pytest.approx(1, abs=0.15)


def test_drifting_units_have_no_value_code(drifting):
    summary = nx.analyses.value_coding(drifting, step=None, **QUICK).summary
    assert summary["chosen_value_p_value"] > 0.05
    assert np.isnan(summary["template_generalization"])


def test_a_sated_response_to_reward_passes_for_value_only_without_the_controls():
    lab, rng = simulate(n_trials=1000, n_units=0), np.random.default_rng(0)
    template_sessions.with_units(lab, template_sessions.present_rates, 24, rng)
    session = template_sessions.modelled_session(lab)
    papers, ours = (nx.analyses.value_coding(session, controls=c, **ONE_BIN) for c in (False, True))
    for code in ("chosen_value", "chosen_value at 1"):
        p_values = [r.tables["codes"].set_index("code")["p_value"][code] for r in (papers, ours)]
        assert p_values[0] <= 0.05 < p_values[1]
    assert ours.summary["reward_reliability"] > 0.7
    assert any("Without controls" in warning for warning in papers.warnings)


def test_a_memory_of_colors_and_rewards_is_no_value_code(remembering):
    summary = nx.analyses.value_coding(remembering, **ONE_BIN).summary
    assert summary["chosen_value_p_value"] > 0.05
    assert abs(summary["local_chosen_value_reliability"]) < 0.25


def test_rewards_of_two_sizes_keep_their_code(recording):
    def all_or_nothing(trials, recipe):
        trials["drops"] = 12 * (trials["drops"] > 5)

    session, _ = recording(all_or_nothing, n_trials=300, n_units=12)
    summary = nx.analyses.value_coding(session, **ONE_BIN | {"n_permutations": 0}).summary
    assert np.isfinite([summary["reward_reliability"], summary["chosen_value_reliability"]]).all()


def test_recordings_too_small_alone_show_a_code_together(recording):
    sessions = [recording(seed=seed, n_units=4)[0] for seed in (1, 2, 3)]
    with pytest.raises(UnsuitableError, match="at least 5 active units"):
        nx.analyses.value_coding(sessions[0])
    silent = recording(n_trials=60)[0]
    result = nx.analyses.value_coding([silent, *sessions], **ONE_BIN | {"n_permutations": 99})
    assert result.tables["units"]["source"].tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert result.summary["chosen_value_p_value"] <= 0.05
    assert any("Source 0 was left out" in warning for warning in result.warnings)
    assert result.exclusions.query("kind == 'recording'")["source"].tolist() == [0]


def test_a_recording_cannot_count_twice(drifting):
    with pytest.raises(InputError, match="twice"):
        nx.analyses.value_coding([drifting, drifting])


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_splits", 0), ("n_bootstraps", 19), ("step", 0), ("bin_size", 0), ("baseline", (0, -1))],
)
def test_settings_out_of_range_are_refused(drifting, name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        nx.analyses.value_coding(drifting, **{name: value})
