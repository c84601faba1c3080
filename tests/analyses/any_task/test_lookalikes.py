"""What only looks like a code for the label passes no test, or is warned of."""

import pandas as pd
import pytest
from support import label_worlds as worlds
from support.counted import WINDOW, run

import nwb_explore as nx

LABEL = {"label": "label", "window": WINDOW, "n_permutations": 19}
POPULATION = LABEL | {"bin_size": None, "n_resamples": 2, "n_folds": 3}
ENCODING = {"window": WINDOW, "bin_size": 0.5, "n_permutations": 19, "n_bootstraps": 50}


@pytest.fixture(scope="module")
def drifting():
    return [worlds.label_day(seed, worlds.leaning, drift=0.4) for seed in range(10)]


def summaries(analysis, sessions, **options):
    return pd.DataFrame([run(analysis, session, **options).summary for session in sessions])


def test_drift_under_a_wandering_preference_is_decoded_but_no_better_than_its_null(drifting):
    runs = summaries(nx.analyses.decode, drifting, **LABEL)
    assert runs["accuracy_above_chance"].mean() > 0.05
    assert abs(runs["accuracy_above_null"].mean()) < 0.02
    assert (runs["p_value"] <= 0.05).sum() <= 2
    assert (
        summaries(nx.analyses.population_decode, drifting, **POPULATION)["p_value"] <= 0.05
    ).sum() <= 1


def test_drift_is_a_reliable_code_for_a_slow_regressor_only_without_the_trend(drifting):
    options = ENCODING | {"regressors": ["level"], "n_permutations": 0}
    with_trend, without = (
        summaries(nx.analyses.encoding, drifting, detrend=flag, **options)["mean_reliability"]
        for flag in (True, False)
    )
    assert abs(with_trend.mean()) < 0.12 < without.mean()


def test_codes_are_no_more_surely_aligned_than_they_are_present():
    options = ENCODING | {"regressors": ["label", "level"]}
    tables = run(nx.analyses.encoding, worlds.label_day(0, shared=0.3), **options).tables
    weaker = tables["codes"]["p_value"].max()
    assert (tables["pairs"][["alignment_p_value", "shortfall_p_value"]] >= weaker).all(axis=None)
    assert weaker > 0.05


@pytest.mark.parametrize(
    ("analysis", "options", "remedy"),
    [
        ("decode", LABEL, {"split_by": "other"}),
        ("population_decode", POPULATION, {"balance": "other"}),
        ("encoding", ENCODING | {"regressors": ["label"]}, {"categorical": ["other"]}),
    ],
)
def test_a_correlated_column_is_named_until_it_is_controlled(analysis, options, remedy):
    session, analysis = worlds.label_day(0, other=0.3), getattr(nx.analyses, analysis)
    session.trials["renamed"] = session.trials["label"].map({0: "b", 1: "a"})
    assert "label is correlated with other." in " ".join(run(analysis, session, **options).warnings)
    warnings = run(analysis, session, **options, **remedy).warnings
    assert "label is correlated" not in " ".join(warnings)


def test_a_few_blocks_are_said_to_be_weak_evidence():
    session = worlds.label_day(0, worlds.few_blocks)
    for analysis, options in (
        (nx.analyses.decode, LABEL),
        (nx.analyses.population_decode, POPULATION),
    ):
        assert "too few to tell" in " ".join(run(analysis, session, **options).warnings)
