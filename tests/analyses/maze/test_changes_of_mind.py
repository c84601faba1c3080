import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint, proportions_chisquare
from support.maze_files import opened
from support.maze_worlds import Maze, fitted, lab_session

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.simulate.maze import simulate

EFFECTS = ("vacillation", "switching", "replanning", "hesitation", "indecision", "overt")
TESTS = ("vacillation", "switch", "biasing", "replanning", "hesitation", "indecision")


def test_planted_changes_of_mind_are_found_with_their_times_and_directions(planted):
    session, truth = planted
    result = session.results["changes-of-mind"]
    found = result.tables["trials"]
    assert found["change_of_mind"][truth["change_of_mind"]].mean() >= 0.7
    assert result.summary["forced_rate"] <= 0.04
    both = found["change_of_mind"] & truth["change_of_mind"]
    assert (found["crossing_time"] - truth["reversal_time"])[both].abs().median() < 0.05
    assert ((found["direction"] == "left_to_right") == truth["choice"])[both].mean() > 0.95


def test_every_planted_effect_is_significant(planted):
    result = planted[0].results["changes-of-mind"]
    p_values = {
        name: result.summary[f"{name}_p_value"]
        for name in (*TESTS, "indecision_slope", "similarity")
    }
    assert all(p < 0.05 for p in p_values.values()), p_values
    assert min(result.summary[f"{name}_cost"] for name in TESTS[3:]) > 0
    assert result.summary["n_same_preference"] == result.summary["n_tuned_units"] > 5
    levels = result.tables["rate_levels"].set_index("kind")
    assert levels.loc["free", "lower"] > levels.loc["free", "higher"]
    assert levels.loc["free", "p_value"] < 0.01 < levels.loc["biasing", "p_value"]
    distances = result.tables["distances"].set_index("group")["median"]
    assert distances["free_crossings"] > distances["baseline"]


def test_with_nothing_planted_no_effect_is_significant(tmp_path):
    lab = simulate(n_units=12, tuning=0.7, **dict.fromkeys(EFFECTS, 0.0))
    del lab.recipe["barriers"]
    with opened(lab, tmp_path) as session:
        nx.analyses.choice_trace.stored(fitted(session), n_permutations=0)
        summary = nx.analyses.changes_of_mind(session, n_splices=0, n_surrogates=199).summary
        assert nx.analyses.maze_behavior(session).summary["n_overt_candidates"] < 0.01 * 1300
    names = ("vacillation", "replanning", "hesitation", "indecision", "indecision_slope")
    assert all(summary[f"{name}_p_value"] > 0.05 / len(names) for name in names), summary


def test_intervals_and_tests_of_rates_equal_statsmodels(planted):
    result = planted[0].results["changes-of-mind"]
    rates = result.tables["rates"].set_index("trial_class")
    expected = proportion_confint(rates["n_changes"], rates["n_trials"], method="wilson")
    np.testing.assert_allclose([rates["ci_low"], rates["ci_high"]], expected, atol=1e-12)
    pair = rates.loc[["free", "forced"], ["n_changes", "n_trials"]].to_numpy()
    assert result.tables["comparisons"]["unadjusted_p_value"][0] == pytest.approx(
        proportions_chisquare(*pair.T)[1], abs=0
    )


@pytest.mark.parametrize(
    "absent",
    [
        ("left_difficulty", "right_difficulty"),
        ("barrier_change_time", "barrier_change_side", "barrier_change_to", "maze_family"),
        ("go_cue_time", "success"),
        ("movement_onset_time",),
    ],
)
def test_a_maze_with_fewer_roles_is_analysed_as_far_as_it_allows(absent):
    lab = simulate(n_trials=250, n_units=9, tuning=0.8)
    trials = lab.tables["trials.csv"]
    lab.recipe["trials"]["where"] = {"rewarded": 1}
    trials.loc[trials["change_at"].notna(), "rewarded"] = 0
    for role in absent:
        del lab.recipe["trials"]["columns"][role]
    session = fitted(lab_session(lab))
    nx.analyses.maze_behavior(session)
    nx.analyses.choice_trace.stored(session, n_permutations=0)
    result = nx.analyses.changes_of_mind(session, n_splices=40, n_surrogates=39)
    assert result.tables["trials"]["analyzed"].sum() == result.summary["n_trials"] > 20
    assert np.isnan(result.summary["switch_p_value"])
    assert "switch" in result.warnings[0]


def test_latents_aligned_to_another_event_are_searched_only_when_it_is_named():
    lab = simulate(n_trials=200, n_units=6, tuning=0.8)
    session = fitted(lab_session(lab), align="go_cue_time", window=(-0.2, 0.2))
    with pytest.raises(InputError, match="aligned to maze_onset_time"):
        nx.analyses.changes_of_mind(session)
    result = nx.analyses.changes_of_mind(session, align="go_cue_time", n_splices=0)
    assert "replanning_cost" not in result.summary


def test_both_detectors_are_measured_on_splices_and_find_the_planted_reversals(planted):
    session, truth = planted
    result = session.results["changes-of-mind"]
    found, splices = result.tables["trials"], result.tables["splices"]
    assert found["change_point"][truth["change_of_mind"]].mean() >= 0.9
    assert found["change_point"][found["analyzed"] & ~truth["plan_reversed"]].mean() <= 0.06
    both = found["change_point"] & truth["change_of_mind"]
    assert (found["change_point_time"] - truth["reversal_time"])[both].abs().median() < 0.025
    assert ((found["change_point_direction"] == "left_to_right") == truth["choice"])[both].all()
    sides = truth["choice"].to_numpy()[splices[["first_trial", "second_trial"]]]
    assert ((sides[:, 0] != sides[:, 1]) == splices["reverses"]).all()
    met = (splices["rule_margin"] >= np.log(10)).groupby(splices["reverses"]).mean()
    assert list(met) == [result.summary["rule_false_alarm_rate"], result.summary["rule_recall"]]
    real_recall = found["change_of_mind"][truth["change_of_mind"]].mean()
    assert result.summary["rule_recall"] == pytest.approx(real_recall, abs=0.15)


def test_a_recording_in_which_no_reversal_could_be_found_says_so():
    session = fitted(Maze(tuning=0.0).session(0, {"forced": 40}))
    nx.analyses.choice_trace.stored(session, n_permutations=0)
    result = nx.analyses.changes_of_mind(session, n_splices=40)
    assert "a low rate says little" in " ".join(result.warnings)


def test_what_weakens_a_trace_is_said_of_its_changes_of_mind(planted):
    _, pooled = planted[0].results["choice-trace"].warnings
    assert "families S, T share one decoder" in pooled
    assert pooled in planted[0].results["changes-of-mind"].warnings

    lab = simulate(n_trials=120, n_units=6, tuning=0.8)
    for role in ("go_cue_time", "movement_onset_time", "maze_family"):
        del lab.recipe["trials"]["columns"][role]
    result = nx.analyses.changes_of_mind(fitted(lab_session(lab)), n_surrogates=0, n_splices=0)
    said = " ".join(result.warnings)
    assert "any delay" in said
    assert "into the movement" in said
    assert "share one decoder" not in said
    assert "delays of at least" not in result.methods
    assert "until 0 s relative to stop_time" in result.methods
