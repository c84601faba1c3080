import numpy as np
import pandas as pd
import pytest

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate import template

QUICK = {"window": (0, 1), "bin_size": None, "n_resamples": 4, "n_permutations": 19}


@pytest.fixture(scope="module")
def both_codes(tmp_path_factory):
    """One day's choices, so that the model is fitted once, with 24 units of each value code."""
    codes = ["shared", "specific"]
    joined, other = (template.simulate(n_trials=600, n_units=24, value_code=c) for c in codes)
    assert joined.tables["trials.csv"].equals(other.tables["trials.csv"])
    joined.spikes += other.spikes
    joined.units = pd.DataFrame({"code": np.repeat(codes, 24)})
    folder = tmp_path_factory.mktemp("codes")
    convert(joined.write(folder), folder / "day.nwb")
    with nx.open_session(folder / "day.nwb") as session:
        yield session


@pytest.mark.parametrize("code", ["shared", "specific"])
def test_only_a_shared_value_code_generalizes_across_templates(both_codes, code):
    result = nx.analyses.population_decode(
        [both_codes], units=[f"code={code}"], n_resamples=5, n_permutations=19
    )
    summary = result.summary
    assert result.arrays["across_conditions"].shape == (3, 3)
    assert summary["within_accuracy"] > 0.7
    assert (summary["across_p_value"] <= 0.05) == (code == "shared")
    assert (
        summary["across_accuracy"] > 0.65 if code == "shared" else summary["across_accuracy"] < 0.56
    )
    before, *_, after = result.tables["accuracy"].query("test == 'within'")["corrected_p_value"]
    assert after <= 0.05 < before


def test_a_shift_of_a_whole_condition_costs_generalization_unless_it_is_centered(day):
    cue, context = np.random.default_rng(0).integers(2, size=(2, 200))
    session = day(
        0, {"cue": cue, "context": context}, np.tile(20.0 + 15 * cue + 30 * context, (4, 1)).T
    )
    plain, centered = (
        nx.analyses.population_decode(
            [session], label="cue", condition="context", center_conditions=center, **QUICK
        ).summary
        for center in (False, True)
    )
    assert plain["across_accuracy"] < 0.6 < 0.9 < centered["across_accuracy"]
    assert plain["difference_p_value"] == 0.05 < centered["difference_p_value"]


def test_strong_unrelated_codes_fool_the_label_null_but_not_the_test_of_transfer(day):
    runs = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        cue, context = rng.integers(2, size=(2, 100))
        rates = 50 + 10 * (2 * cue[:, None] - 1) * rng.normal(size=(2, 10))[context]
        session = day(seed, {"cue": cue, "context": context}, rates)
        runs.append(
            nx.analyses.population_decode(
                [session], label="cue", condition="context", n_folds=2, **QUICK
            ).summary
        )
    significant = (pd.DataFrame(runs).filter(like="p_value") <= 0.05).sum()
    assert significant["within_p_value"] == 12
    assert significant["across_p_value"] <= 2 < significant["across_label_p_value"]


def test_drift_under_a_blocked_label_fools_shuffling_but_not_the_default_null(day):
    rng = np.random.default_rng(1)
    label = np.repeat(np.arange(8) % 2, rng.integers(20, 50, 8))
    session = day(
        1, {"rule": label}, 40 * np.exp(0.05 * rng.normal(size=(len(label), 20)).cumsum(0))
    )
    kept, shuffled = (
        nx.analyses.population_decode([session], label="rule", null=null, **QUICK)
        for null in ("runs", "shuffle")
    )
    assert shuffled.summary["p_value"] == 0.05 < kept.summary["p_value"]
    assert "long runs" in kept.warnings[0]


def test_balancing_removes_what_a_correlated_column_explains(day):
    rng = np.random.default_rng(2)
    cue = rng.integers(2, size=500)
    side = np.where(rng.random(500) < 0.8, cue, 1 - cue)
    session = day(2, {"cue": cue, "side": side}, np.tile(10.0 + 30 * side, (3, 1)).T)
    plain, balanced = (
        nx.analyses.population_decode([session], label="cue", balance=column, **QUICK).summary
        for column in (None, "side")
    )
    assert plain["balanced_accuracy"] == pytest.approx(0.8, abs=0.05)
    assert balanced["balanced_accuracy"] == pytest.approx(0.5, abs=0.08)


def test_independent_units_lose_what_noise_correlations_gave(day):
    rng = np.random.default_rng(3)
    cue, gain = rng.integers(2, size=300), rng.uniform(50, 250, 300)
    session = day(3, {"cue": cue}, np.c_[gain + 60 * cue, gain])
    together, apart = (
        nx.analyses.population_decode(
            [session], label="cue", independent_units=flag, **QUICK
        ).summary["balanced_accuracy"]
        for flag in (False, True)
    )
    assert together > 0.9 > 0.75 > apart


def test_choices_are_matched_by_arm_and_not_by_their_order_in_each_recipe(sided):
    sessions = [sided(0, arms=["L", "R"]), sided(1, arms=["R", "L"])]
    result = nx.analyses.population_decode(sessions, **QUICK)
    assert result.arrays["classes"].tolist() == ["L", "R"]
    assert np.sign(result.arrays["weights"][0]).tolist() == [1, -1, 1, -1]
    assert result.tables["units"].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, UnsuitableError, "--label"),
        ({"label": "side", "label_bins": 2}, InputError, "does not hold numbers"),
        ({"label": "side", "condition": "side"}, InputError, "different columns"),
        ({"label": "side", "where": ["side=L"]}, UnsuitableError, "on every trial"),
        ({"label": "side", "min_trials": 100}, UnsuitableError, "--min-trials"),
        ({"label": "side", "n_units": 3}, InputError, "the 2 units"),
        ({"label": "stop_time", "circular": ["stop_time"]}, InputError, "radians"),
        ({"label": "side", "n_units": 0}, InputError, "n_units is 0"),
        ({"label": "side", "n_folds": 11}, InputError, "at most min_trials"),
        ({"label": "side", "balance_bins": 2}, InputError, "needs --balance"),
        ({"label": "side", "decoder": "svm", "classifier": "ridge"}, InputError, "Give one"),
    ],
)
def test_bad_options_are_explained(sided, options, error, message):
    with pytest.raises(error, match=message):
        nx.analyses.population_decode([sided(0)], **options, **QUICK)


def test_a_folder_gives_one_companion_that_names_its_sources_and_verifies(sided_lab, cli, tmp_path):
    (tmp_path / "days").mkdir()
    for seed in range(2):
        recipe = sided_lab(seed, arms=["L", "R"]).write(tmp_path / str(seed))
        convert(recipe, tmp_path / "days" / f"{seed}.nwb")
    out = tmp_path / "out"
    outcome = cli(
        "analyze", "population-decode", tmp_path / "days", "--out", out, "--n-permutations", 9
    )
    assert outcome.code == 0, outcome.err
    (companion,) = out.rglob("*.nwb")
    with nx.open_session(companion) as session:
        assert len(session.results["population-decode"].provenance["sources"]) == 2
    for command in ("validate", "verify"):
        outcome = cli(command, companion)
        assert outcome.code == 0, outcome.out + outcome.err


def test_decoder_and_classifier_are_two_flags_for_one_parameter(sided_lab, cli, tmp_path):
    path = tmp_path / "day.nwb"
    convert(sided_lab(0, arms=["L", "R"]).write(tmp_path / "lab"), path)
    command = ("analyze", "population-decode", path, "--n-permutations", 0, "--n-resamples", 1)
    for name in ("decoder", "classifier"):
        assert cli(*command, f"--{name}", "gaussian", "--name", name).code == 0
    conflict = cli(*command, "--decoder", "gaussian", "--classifier", "ridge")
    assert conflict.code == 2
    assert "decoder and classifier are the same" in conflict.err
    with nx.open_session(path) as session:
        new, old = session.results["decoder"], session.results["classifier"]
    assert new.parameters == old.parameters
    assert new.parameters["classifier"] == "gaussian"
    assert "decoder" not in new.parameters
    assert "Gaussian classifier" in new.methods


def test_the_nulls_percentile_is_also_stored_under_its_own_name(sided):
    result = nx.analyses.population_decode([sided(0)], label="side", **QUICK)
    accuracy = result.tables["accuracy"]
    assert accuracy["null_p95"].tolist() == accuracy["null_high"].tolist()
    assert "95th" in result.glossary["accuracy.null_p95"]
