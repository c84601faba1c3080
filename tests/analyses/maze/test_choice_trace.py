import re

import numpy as np
import pytest
from support.maze_files import opened
from support.maze_worlds import Maze, fitted

import nwb_explore as nx
from nwb_explore.errors import UnsuitableError
from nwb_explore.simulate.maze import simulate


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

    smoothed = planted[0].results["choice-trace"]
    assert "Smoothing spreads later spikes back" in smoothed.warnings[0]
    assert not any("Smoothing" in warning for warning in causal.warnings)
    assert smoothed.summary["causal_accuracy_before"] == pytest.approx(0.5, abs=0.04)
    for name, result in (("smoothed", smoothed), ("causal", causal)):
        bins = result.tables["outputs"].join(result.tables["trials"]["long_delay"], on="trial")
        bins = bins[bins["long_delay"]].eval("hit = prediction == label")
        expected = (
            bins.groupby(["time", "label"])["hit"].mean().unstack().mean(axis=1, skipna=False)
        )
        stored = smoothed.tables["accuracy_by_time"][f"{name}_accuracy"]
        np.testing.assert_allclose(stored[: len(expected)], expected)


def test_smoothing_is_warned_of_when_the_signal_begins_long_before_the_event():
    epoch = {"align": "stop_time", "window": (-1.8, -0.9)}  # the plan forms at -1.38 s
    session = fitted(Maze().session(0, {"forced": 80}), **epoch)
    result = nx.analyses.choice_trace(session, train_from=-1.3, n_permutations=0)
    assert re.match(r"1\.[34] s before stop_time", result.warnings[0])


def test_drift_alone_gives_no_warning_of_smoothing():
    session = fitted(Maze(tuning=0.0, drift=True).session(0, {"forced": 60}))
    result = nx.analyses.choice_trace(session, n_permutations=0)
    assert not any("Smoothing" in warning for warning in result.warnings)


def test_an_area_without_the_signal_agrees_only_by_chance(tmp_path):
    lab = simulate(n_trials=500, n_units=18, tuning=0.8)
    lab.units["area"] = np.repeat(["M1", "PMd", "V1"], 6)
    lab.spikes[12:] = simulate(seed=1, n_trials=520, n_units=6).spikes
    with opened(lab, tmp_path) as session:
        result = nx.analyses.choice_trace(
            fitted(session, n_latents=6, max_iter=3), by_area=True, n_permutations=0
        )
    agreement = result.tables["agreement"].query("trial_class == 'all'")
    agreement = agreement.set_index(["area", "other_area"])["agreement"]
    assert agreement["M1", "PMd"] > 0.75
    assert agreement["PMd", "V1"] == pytest.approx(0.5, abs=0.1)
    assert nx.analyses.choice_trace.plots[-1](result).axes[0].lines


def test_what_a_trace_cannot_use_is_explained(planted):
    with pytest.raises(UnsuitableError, match="training needs 6 forced trials"):
        nx.analyses.choice_trace(planted[0], min_delay=0.99)
    with pytest.raises(UnsuitableError, match="two values"):
        nx.analyses.choice_trace(planted[0], label="left_difficulty")


def test_an_infinite_limit_in_time_is_no_limit():
    session = fitted(Maze().session(0, {"forced": 30}))
    endless, distant = (
        nx.analyses.choice_trace(session, pool_from=limit, n_permutations=0)
        for limit in (np.inf, 100.0)
    )
    np.testing.assert_array_equal(endless.arrays["forced_mean"], distant.arrays["forced_mean"])
