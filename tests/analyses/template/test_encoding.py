import numpy as np
import pytest
from matplotlib.figure import Figure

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


@pytest.mark.parametrize("flag", ["circular", "regressors"])
def test_a_results_angle_enters_as_its_cosine_and_sine(shared, flag):
    session, lab = shared
    template = "template-model.estimated_template"
    result = nx.analyses.encoding(
        session,
        **{flag: [template]},
        categorical=["template-model.chosen_location"],
        align="stimulus_time",
        window=(-0.6, 0),
        bin_size=0.6,
        **QUICK,
    )
    weights = dict(zip(result.arrays["weight_codes"], result.arrays["weights"][:, 0], strict=True))
    assert len(weights) == 5
    preferred = np.arctan2(weights[f"sin({template})"], weights[f"cos({template})"])
    assert np.cos(preferred - lab.units["true_preferred_color"]).mean() > 0.9
    assert template in result.summary["best_code"]
    ax = Figure().subplots()
    nx.plots.plot_code_reliability(result, ax)
    assert len(set(ax.get_legend_handles_labels()[1]) - {"chance"}) == 5


def test_an_angle_may_name_categories_and_conditions_are_named_by_arm(drifting):
    result = nx.analyses.encoding(
        drifting, categorical=["true_template"], split="random", n_permutations=0
    )
    assert result.summary["best_code"].startswith("true_template=")
    result = nx.analyses.encoding(drifting, split_by="choice", n_permutations=0)
    assert result.tables["codes"]["code"].tolist()[1:] == [f"reward | choice={k}" for k in "123"]


def test_a_bandits_choice_code_holds_across_rewards(simulated):
    with nx.open_session(simulated("bandit")) as session:
        result = nx.analyses.encoding(
            session, regressors=["choice"], split_by="reward", window=(-0.2, 0.2), **QUICK
        )
    table = result.tables["generalization"]
    assert table["regressor"].tolist() == ["choice=B", "choice=C"]
    assert (table["disattenuated"] > 0.7).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regressors": ["max_reward"]}, "No code for max_reward"),
        ({"regressors": ["stimulus_colors"]}, "several values"),
        ({"circular": ["reward"]}, "in radians"),
        ({"categorical": ["start_time"]}, "categories may have 12"),
        ({"split_by": "reward"}, "cannot both"),
        ({"n_splits": 0}, "at least 1"),
    ],
)
def test_unusable_regressors_are_refused(drifting, settings, message):
    with pytest.raises(InputError, match=message):
        nx.analyses.encoding(drifting, **settings)
