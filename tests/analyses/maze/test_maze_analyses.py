import itertools

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint, proportions_chisquare
from support.maze_files import opened

import nwb_explore as nx
from nwb_explore.analyses.maze._maze import trial_classes
from nwb_explore.analyses.maze._mind_neurons import response_similarity, summarize_similarity
from nwb_explore.analyses.maze._trace_accuracy import refitted_p_value, scores
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.plots.style import NothingToPlot
from nwb_explore.simulate.maze import simulate

EFFECTS = ("vacillation", "switching", "replanning", "hesitation", "indecision", "overt")
TESTS = ("vacillation", "switch", "biasing", "replanning", "hesitation", "indecision")


def analyzed(lab, folder):
    with opened(lab, folder) as session:
        session.save(nx.analyses.maze_behavior(session))
        session.save(nx.analyses.changes_of_mind(session))
    return session


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Large effects, with firing suppressed around each vacillation."""
    lab = simulate(
        n_units=24, tuning=0.6, plan_noise=0.2, vacillation=0.5, replanning=0.15, indecision=0.5
    )
    moments = (lab.tables["trials.csv"]["maze_on"] + lab.truth["reversal_time"])[
        lab.truth["cause"] == "vacillation"
    ]
    for unit, times in enumerate(lab.spikes):
        near = np.searchsorted(moments - 0.1, times) > np.searchsorted(moments + 0.1, times)
        lab.spikes[unit] = times[~near | (np.arange(len(times)) % 3 > 0)]
    with analyzed(lab, tmp_path_factory.mktemp("planted")) as session:
        yield session, lab.truth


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
    lab = simulate(n_units=24, tuning=0.5, **dict.fromkeys(EFFECTS, 0.0))
    with analyzed(lab, tmp_path) as session:
        summary = session.results["changes-of-mind"].summary
        assert session.results["maze-behavior"].summary["n_overt_candidates"] < 0.01 * 1300
    names = ("vacillation", "replanning", "hesitation", "indecision", "indecision_slope")
    assert all(summary[f"{name}_p_value"] > 0.05 / len(names) for name in names), summary


def test_intervals_and_tests_of_rates_equal_statsmodels(planted):
    result = planted[0].results["changes-of-mind"]
    rates = result.tables["rates"].set_index("trial_class")
    expected = proportion_confint(rates["n_changes"], rates["n_trials"], method="wilson")
    np.testing.assert_allclose([rates["ci_low"], rates["ci_high"]], expected, atol=1e-12)
    pair = rates.loc[["free", "forced"], ["n_changes", "n_trials"]].to_numpy()
    assert result.summary["vacillation_p_value"] == pytest.approx(
        proportions_chisquare(*pair.T)[1], abs=0
    )


def test_the_stored_classifiers_give_the_stored_trace(planted):
    session = planted[0]
    trace = session.results["choice-trace"]
    outputs, arrays = trace.tables["outputs"], trace.arrays
    weights = np.vstack([arrays["fold_weights"], arrays["weights"]])[outputs["fold"]]
    offsets = np.r_[arrays["fold_intercepts"], arrays["intercept"]][outputs["fold"]]
    latents = np.stack(session.results["gpfa"].tables["latents"]["latents"])
    distances = (latents * weights).sum(axis=1) + offsets
    np.testing.assert_allclose(
        outputs["decision_value"], distances / np.quantile(abs(distances), 0.9), atol=1e-10
    )
    trials = trace.tables["trials"]
    training = (
        (trials["trial_class"] == "forced") & (trials["delay"] >= 0.3) & session.trials["success"]
    )
    assert ((trials["fold"] >= 0) == training).all()


def test_only_the_causal_trace_knows_nothing_before_the_maze_appears(planted):
    def early_accuracy(result):
        early = result.tables["outputs"].query("-0.1 < time < 0")
        return (early["prediction"] == early["label"]).mean()

    causal = nx.analyses.choice_trace(planted[0], causal=True, n_permutations=0)
    assert early_accuracy(causal) == pytest.approx(0.5, abs=0.04)
    assert early_accuracy(planted[0].results["choice-trace"]) > 0.55
    assert causal.summary["forced_accuracy"] > 0.9


def test_an_area_without_the_signal_agrees_only_by_chance(tmp_path):
    lab = simulate(n_trials=500, n_units=18, tuning=0.8)
    lab.units["area"] = np.repeat(["M1", "PMd", "V1"], 6)
    lab.spikes[12:] = simulate(seed=1, n_trials=520, n_units=6).spikes
    with opened(lab, tmp_path) as session:
        result = nx.analyses.choice_trace(session, by_area=True, n_permutations=0)
    agreement = result.tables["agreement"].query("trial_class == 'all'")
    agreement = agreement.set_index(["area", "other_area"])["agreement"]
    assert agreement["M1", "PMd"] > 0.75
    assert agreement["PMd", "V1"] == pytest.approx(0.5, abs=0.1)
    assert nx.analyses.choice_trace.plots[-1](result).axes[0].lines


def test_the_guessing_test_equals_an_enumeration_of_all_guesses():
    labels = np.array([0, 0, 1, 1, 1, 1, 1])
    guesses = np.array(list(itertools.product((0, 1), repeat=7)))
    chances = np.where(guesses, 5 / 7, 2 / 7).prod(axis=1)
    found = scores(pd.DataFrame({"label": labels, "correct": np.arange(7) > 1}))
    assert found["guessing_p_value"] == pytest.approx(
        chances[(guesses == labels).sum(axis=1) >= 5].sum()
    )


def test_drift_with_choices_in_runs_is_not_taken_for_decoding():
    rng = np.random.default_rng(0)
    p_values = []
    for seed in range(30):
        labels = np.cumsum(rng.random(120) < 0.15) % 2
        drift = rng.normal(size=(120, 4)).cumsum(axis=0)
        p_values.append(refitted_p_value(drift, labels, 39, "runs", seed, "squared_hinge", 1.0))
    assert np.mean(np.array(p_values) <= 0.05) <= 4 / 30
    assert (
        refitted_p_value(drift + 30 * labels[:, None], labels, 39, "runs", 0, "hinge", 1.0)
        == 1 / 40
    )


def test_each_unit_counts_once_in_the_sign_test_of_similarity():
    table = pd.DataFrame({"unit": [0, 0, 1, 2, 3], "correlation": [0.5, 0.3, 0.2, -0.3, np.nan]})
    summary = summarize_similarity(table.assign(tuned=False, same_preference=True))
    assert (summary["mean_similarity"], summary["similarity_p_value"]) == pytest.approx((0.1, 1))


def test_responses_are_not_similar_when_free_trials_come_from_other_units(tmp_path):
    lab = simulate(n_trials=400, n_units=80, tuning=0.6)
    table = lab.tables["trials.csv"]
    free = ((table["left"] != "blocked") & (table["right"] != "blocked")).to_numpy()
    on_free = [free[np.searchsorted(table["start"], times) - 1] for times in lab.spikes]
    lab.spikes = [
        np.sort(np.r_[lab.spikes[i][~on_free[i]], lab.spikes[i + 40][on_free[i + 40]]])
        for i in range(40)
    ]
    lab.units = None
    with opened(lab, tmp_path) as session:
        trials = trial_classes(session).assign(choice=session.trials["choice"])
        summary = summarize_similarity(response_similarity(session, trials, np.arange(40)))
    assert summary["n_responsive_units"] > 30
    assert summary["similarity_p_value"] > 0.05


def test_overt_changes_are_the_atypical_reaches(planted):
    session, truth = planted
    trials = session.results["maze-behavior"].tables["trials"]
    shares = trials[trials["used"]].groupby(truth["cause"] == "overt")["overt_candidate"].mean()
    assert shares[True] == 1
    assert shares[False] < 0.01


def test_choice_probabilities_equal_a_count_and_follow_the_barriers(planted):
    session = planted[0]
    tables = session.results["maze-behavior"].tables
    trials = session.trials.query("success and barrier_change_side == ''")
    for row in tables["choice_probabilities"].itertuples():
        alike = trials.query(
            "maze_family == @row.maze_family and left_difficulty == @row.left_difficulty "
            "and right_difficulty == @row.right_difficulty"
        )
        assert (row.n_trials, row.p_left) == (len(alike), (alike["choice"] == 0).mean())
    toward_left, toward_right = (
        tables["biasing_changes"].groupby("favored_side")["delta_p_left"].mean()
    )
    assert toward_left > 0.1 > -0.1 > toward_right


@pytest.mark.parametrize("name", ["maze_behavior", "gpfa", "choice_trace", "changes_of_mind"])
def test_every_name_is_explained_and_every_figure_labelled(planted, name):
    import matplotlib.pyplot as plt

    analysis = getattr(nx.analyses, name)
    result = planted[0].results[analysis.name]
    assert all(result.glossary.values())
    for plot in analysis.plots:
        if plot.__name__ in ("plot_dimensionality", "plot_area_agreement"):
            with pytest.raises(NothingToPlot):
                plot(result)
            continue
        ax = plot(result).axes[0]
        assert ax.get_xlabel()
        assert ax.get_ylabel()
    plt.close("all")


@pytest.mark.parametrize(
    "absent",
    [
        ("left_difficulty", "right_difficulty"),
        ("barrier_change_time", "barrier_change_side", "barrier_change_to", "maze_family"),
        ("go_cue_time", "success"),
        ("movement_onset_time",),
    ],
)
def test_a_maze_with_fewer_roles_is_analysed_as_far_as_it_allows(tmp_path, absent):
    lab = simulate(n_trials=250, n_units=9, tuning=0.8)
    trials = lab.tables["trials.csv"]
    lab.recipe["trials"]["where"] = {"rewarded": 1}
    trials.loc[trials["change_at"].notna(), "rewarded"] = 0
    del lab.recipe["barriers"]
    for role in absent:
        del lab.recipe["trials"]["columns"][role]
    with analyzed(lab, tmp_path) as session:
        result = session.results["changes-of-mind"]
    assert result.tables["trials"]["analyzed"].sum() == result.summary["n_trials"] > 20
    assert np.isnan(result.summary["switch_p_value"])
    assert "switch" in result.warnings[0]


def test_what_a_trace_cannot_use_is_explained(planted):
    with pytest.raises(UnsuitableError, match="training needs 6 forced trials"):
        nx.analyses.choice_trace(planted[0], min_delay=0.99)
    with pytest.raises(UnsuitableError, match="two values"):
        nx.analyses.choice_trace(planted[0], label="left_difficulty")


def test_changes_of_mind_refuse_latents_aligned_to_another_event(simulated, tmp_path):
    with nx.open_session(simulated("maze"), out=tmp_path) as session:
        session.save(
            nx.analyses.gpfa(session, align="go_cue_time", window=(-0.2, 0.2), n_latents=2)
        )
        with pytest.raises(InputError, match="aligned to maze_onset_time"):
            nx.analyses.changes_of_mind(session)


def test_what_weakens_a_trace_is_said_of_its_changes_of_mind(planted, tmp_path):
    (pooled,) = planted[0].results["choice-trace"].warnings
    assert "families S, T share one decoder" in pooled
    assert pooled in planted[0].results["changes-of-mind"].warnings

    lab = simulate(n_trials=120, n_units=6, tuning=0.8)
    for role in ("go_cue_time", "movement_onset_time", "maze_family"):
        del lab.recipe["trials"]["columns"][role]
    with opened(lab, tmp_path) as session:
        result = nx.analyses.changes_of_mind(session, n_permutations=0)
    said = " ".join(result.warnings)
    assert "any delay" in said
    assert "into the movement" in said
    assert "share one decoder" not in said
    assert "delays of at least" not in result.methods
    assert "until 0 s relative to stop_time" in result.methods


def test_changes_after_their_trials_are_counted_and_excuse_no_reach(tmp_path):
    lab = simulate(n_trials=80, n_units=2)
    trials = lab.tables["trials.csv"]
    trials["change_at"] += 3
    with pytest.raises(InputError, match="that side was blocked"):
        opened(lab, tmp_path / "contradicted")
    del lab.recipe["trials"]["columns"]["success"]
    with opened(lab, tmp_path / "late") as session:
        result = nx.analyses.maze_behavior(session)
    assert f"Ignored {trials['change_at'].count()} barrier changes" in result.warnings[0]
    assert "Successful" not in result.methods


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("maze_behavior", "min_correlation", 90.0),
        ("choice_trace", "pool_from", np.nan),
        ("changes_of_mind", "search_from", np.nan),
    ],
)
def test_a_senseless_threshold_is_refused(planted, name, option, value):
    with pytest.raises(InputError, match=option):
        getattr(nx.analyses, name)(planted[0], **{option: value})
