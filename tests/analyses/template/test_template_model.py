import itertools
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from support.template_sessions import COLORS, choose_again, session_of

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.stats.circular import circular_correlation, circular_distance
from nwb_explore.simulate.template import simulate


def without(*roles):
    def edit(trials, recipe):
        for role in roles:
            del recipe["columns"][role]
        if "block" in roles:
            del trials["block"]

    return edit


def test_stored_variables_recover_the_agents(shared):
    session, lab = shared
    result = session.results["template-model"]
    found = result.tables["trials"]
    assert circular_correlation(found["estimated_template"], lab.truth["estimated_template"]) > 0.93
    assert found["rpe"].corr(lab.truth["rpe"]) > 0.95
    assert result.summary["n_parameters"] == 12
    peaks = result.arrays["colors"][np.stack(found["value_function"]).argmax(axis=1)]
    known = found["estimated_template"].notna()
    np.testing.assert_allclose(peaks[known], found["estimated_template"][known])


def test_learning_curve_and_regression_equal_direct_calculations(shared):
    session, lab = shared
    result, trials = session.results["template-model"], lab.tables["trials.csv"]
    distance = circular_distance(trials.filter(like="color_"), trials[["template"]].to_numpy())
    correct = trials["target"] - 1 == distance.argmin(axis=1)
    expected = correct.groupby(trials.groupby("block").cumcount()).mean()[:80]
    curve = result.tables["learning_curve"].query("template == 'current'")
    np.testing.assert_allclose(curve["subject"], expected)
    assert curve["model"][40:].mean() > curve["model"][:5].mean() + 0.2

    values = np.stack(result.tables["trials"]["stimulus_values"])
    ranked = np.take_along_axis(values, distance.argsort(axis=1), axis=1)
    peer = LogisticRegression(C=1e9, tol=1e-9).fit(ranked / ranked.std(axis=0, ddof=1), correct)
    weights = [result.summary[f"{rank}_value_weight"] for rank in ("best", "second", "worst")]
    np.testing.assert_allclose(weights, peer.coef_[0], atol=1e-4)
    assert weights[0] > 0 > weights[1]


@pytest.mark.parametrize("rule", ["win-stay-lose-shift", "no-value"])
def test_the_comparison_warns_when_another_rule_made_the_choices(recording, rule):
    session, _ = recording(rule=rule, fit=False)
    result = nx.analyses.template_model(session, bases=(5, 6), n_starts=1)
    models = result.tables["comparison"].query("biases == 'all' and n_bases != 5").set_index("rule")
    assert models["bic"].idxmin() == result.summary["best_rule"] == rule
    assert (result.summary["learning_bic_gain"] > 0) == (rule != "no-value")
    assert any(rule in warning for warning in result.warnings)
    nested = models.loc[["no-reset", "reset", "two-rates"], "log_likelihood"]
    assert (nested.diff().dropna() > -1e-6).all()


def test_a_comparison_verifies_with_another_processors_arithmetic(recording):
    session, _ = recording(n_trials=120, fit=False, on_disk=True)
    session.save(nx.analyses.template_model(session, bases=(5, 6), n_starts=1))
    simd = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    other = {"NPY_DISABLE_CPU_FEATURES": " ".join(simd), "OPENBLAS_CORETYPE": "Nehalem"}
    verified = subprocess.run(
        [sys.executable, "-m", "nwb_explore", "verify", session.name],
        env=os.environ | other,
        capture_output=True,
        text=True,
    )
    assert verified.stdout == "template-model: reproduced\n", verified.stderr


def test_starts_that_disagree_are_warned_of(recording):
    session, _ = recording(seed=3, n_trials=600, fit=False)
    rugged, smooth = (
        nx.analyses.template_model(session, rule=rule, compare=False)
        for rule in ("reset", "no-reset")
    )
    assert rugged.summary["start_spread"] > 0.5 > smooth.summary["start_spread"]
    assert rugged.summary["template_spread"] > smooth.summary["template_spread"]
    for result, agree in ((rugged, False), (smooth, True)):
        assert result.summary["converged"] == agree
        assert any("starts disagree" in warning for warning in result.warnings) != agree


def test_a_favorite_color_where_templates_gather_is_not_learning(shared):
    lab, rng = simulate(n_trials=300, n_units=0), np.random.default_rng(0)
    trials, templates = lab.tables["trials.csv"], rng.vonmises(1, 4, 5)
    trials["block"] = np.arange(300) // 60
    trials["template"] = templates[trials["block"]]
    session = session_of(choose_again(lab, rng, favorite=2))
    summary = nx.analyses.template_model(session, rule="no-reset", compare=False).summary

    def accuracy(dealt):
        distance = circular_distance(trials[COLORS], np.repeat(dealt, 60)[:, None])
        return (distance.argmin(axis=1) == trials["target"] - 1).mean()

    every = np.array([accuracy(dealt) for dealt in itertools.permutations(templates)])
    assert summary["accuracy_above_chance"] > 0.2
    assert summary["accuracy_above_null"] == pytest.approx(every[0] - every.mean())
    assert summary["learning_p_value"] == pytest.approx((every >= every[0]).mean(), abs=0.05)
    assert summary["learning_p_value"] > 0.05
    assert shared[0].results["template-model"].summary["learning_p_value"] == 0.001


def test_a_habit_that_wins_the_comparison_is_warned_of():
    lab = choose_again(simulate(n_trials=400, n_units=0), np.random.default_rng(0), habit=1.0)
    result = nx.analyses.template_model(
        session_of(lab), rule="no-reset", biases="none", bases=(6, 6), n_starts=1
    )
    assert result.summary["learning_bic_gain"] > 0
    assert any("BIC suggests learning, but" in warning for warning in result.warnings)


def test_a_pooled_fit_shares_parameters_and_restarts_each_day(recording):
    sessions = [recording(seed=seed, n_trials=300, fit=False)[0] for seed in (1, 2)]
    first, second = nx.analyses.template_model.pool(sessions, compare=False, n_starts=1)
    assert first.summary["alpha"] == second.summary["alpha"]
    total = first.summary["log_likelihood"] + second.summary["log_likelihood"]
    assert first.summary["pooled_log_likelihood"] == pytest.approx(total)
    assert not second.tables["trials"]["value_function"][0].any()


def test_misses_keep_their_rows_and_change_nothing_else(recording):
    rows = [0, 10, 11, 70]

    def miss(trials, recipe):
        trials["target"] = trials["target"].astype("Int64").mask(trials.index.isin(rows))
        trials.loc[10, ["color_1", "color_2", "color_3", "template"]] = np.nan

    def remove(trials, recipe):
        trials["keep"] = (~trials.index.isin(rows)).astype(int)
        recipe["where"] = {"keep": 1}

    missed, removed = (
        recording(edit, n_trials=200)[0].store.unsaved["template-model"] for edit in (miss, remove)
    )
    assert missed.exclusions["row"].tolist() == rows
    assert missed.tables["trials"]["rpe"].isna().to_numpy().nonzero()[0].tolist() == rows
    np.testing.assert_allclose(
        missed.tables["trials"]["rpe"].dropna(), removed.tables["trials"]["rpe"]
    )
    pd.testing.assert_frame_equal(missed.tables["learning_curve"], removed.tables["learning_curve"])


def test_rewards_are_scaled_by_each_blocks_largest_and_blocks_follow_the_template(recording):
    def growing(trials, recipe):
        trials["drops"] *= trials["block"] + 1
        without("max_reward", "block")(trials, recipe)

    (changed, _), (plain, _) = recording(growing, n_trials=300), recording(n_trials=300)
    found, expected = (s.store.unsaved["template-model"].tables["trials"] for s in (changed, plain))
    assert found["block"].tolist() == expected["block"].tolist()
    np.testing.assert_allclose(found["scaled_reward"], expected["scaled_reward"])


def test_colors_choices_and_rewards_alone_are_enough(recording):
    optional = without(
        "stimulus_locations", "stimulus_sizes", "max_reward", "block", "true_template"
    )
    session, lab = recording(optional)
    result = session.store.unsaved["template-model"]
    found = result.tables["trials"]["estimated_template"]
    assert circular_correlation(found, lab.truth["estimated_template"]) > 0.9
    assert "learning_curve" not in result.tables
    assert any("true_template" in warning for warning in result.warnings)


def test_stimuli_listed_by_rank_without_locations_are_flagged(recording):
    def ranked(trials, recipe):
        names = ["color_1", "color_2", "color_3"]
        order = circular_distance(trials[names], trials[["template"]].to_numpy()).argsort(axis=1)
        trials[names] = np.take_along_axis(trials[names].to_numpy(), order, axis=1)
        trials["target"] = (order == trials[["target"]].to_numpy() - 1).argmax(axis=1) + 1
        without("stimulus_locations", "stimulus_sizes")(trials, recipe)

    warnings = recording(ranked, n_trials=150)[0].store.unsaved["template-model"].warnings
    assert any("listed by rank" in warning for warning in warnings)


def test_a_recording_without_reward_is_unsuitable(recording):
    def unpaid(trials, recipe):
        trials["drops"] = 0

    with pytest.raises(UnsuitableError, match="no choice was rewarded"):
        recording(unpaid, n_trials=50)


def test_the_methods_name_only_the_biases_and_the_scale_that_were_used(recording):
    def without_sizes(trials, recipe):
        del recipe["columns"]["stimulus_sizes"]

    methods = recording(without_sizes, n_trials=100)[0].store.unsaved["template-model"].methods
    assert "biases for location, the previous color, a preferred color." in methods
    assert "divided by the most on offer" in methods


def test_a_bias_for_each_of_many_locations_is_warned_of(recording):
    def scattered(trials, recipe):
        trials["location_1"] += 10 * (trials.index % 4)

    result = recording(scattered, n_trials=100)[0].store.unsaved["template-model"]
    assert any("16 locations" in warning for warning in result.warnings)


def test_errors_and_weights_are_stored_under_their_common_names_too(shared):
    tables = shared[0].results["template-model"].tables
    np.testing.assert_array_equal(tables["trials"]["prediction_error"], tables["trials"]["rpe"])
    assert tables["regressions"]["estimate"].equals(tables["regressions"]["weight"])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_bases", 1),
        ("temperature", 0),
        ("temperature", np.inf),
        ("n_starts", 0),
        ("bases", (5, 4)),
    ],
)
def test_settings_out_of_range_are_refused(shared, name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        nx.analyses.template_model(shared[0], **{name: value})
