import numpy as np
import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError

QUICK = {"n_permutations": 39, "n_bootstraps": 200}


@pytest.fixture(scope="module")
def value(shared):
    return nx.analyses.value_coding(shared[0], contralateral=[1, 2], **QUICK)


def test_a_shared_value_code_generalizes_across_templates(value):
    assert value.summary["template_generalization"] > 0.75
    assert value.summary["template_alignment_p_value"] < 0.001
    assert value.summary["template_specificity_p_value"] > 0.05


def test_template_specific_codes_do_not_generalize(recording):
    session, _ = recording(n_trials=1000, n_units=24, value_code="specific")
    summary = nx.analyses.value_coding(session, **QUICK).summary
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
    summary = nx.analyses.value_coding(drifting, **QUICK).summary
    assert summary["chosen_value_p_value"] > 0.05
    assert np.isnan(summary["template_generalization"])


def test_recordings_too_small_alone_show_a_code_together(recording):
    sessions = [recording(seed=seed, n_units=4)[0] for seed in (1, 2, 3)]
    with pytest.raises(UnsuitableError, match="at least 5 active units"):
        nx.analyses.value_coding(sessions[0])
    silent = recording(n_trials=60)[0]
    result = nx.analyses.value_coding([silent, *sessions], **QUICK)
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
