import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from support.labs import in_memory

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate.lab import Lab, metadata
from nwb_explore.simulate.sequence import simulate

QUICK = {"n_ensembles": 0, "n_bootstraps": 20}


def written_out(*trials):
    """A lab without times. A trial is its sequence and its movements, with errors in capitals."""
    movements = pd.DataFrame(
        [
            (i, move.lower(), int(move.islower()))
            for i, (_, made) in enumerate(trials)
            for move in made
        ],
        columns=["trial", "movement", "correct"],
    )
    recipe = {
        "task": "sequence",
        **metadata("sequence", 0),
        "trials": {"file": "trials.csv", "columns": {"sequence": "sequence"}},
        "movements": {"file": "movements.csv", "columns": {name: name for name in movements}},
    }
    table = pd.DataFrame({"trial": range(len(trials)), "sequence": [name for name, _ in trials]})
    return Lab(recipe, {"trials.csv": table, "movements.csv": movements}, table)


def test_errors_and_perseveration_equal_a_count_by_hand(opened):
    lab = written_out(
        ("A", "Rlu"), ("A", "lu"),
        ("B", "LLrUd"), ("B", "r"), ("B", "Lrd"), ("B", "rd"), ("B", "rUd"), ("B", "rd"),
        ("A", "Rlu"), ("A", "lu"), ("A", "lu"), ("A", "lD"),
        ("B", "Lrd"),
    )  # fmt: skip
    result = nx.analyses.sequence_behavior(opened(lab))
    # The first block follows no change, the last is never solved, and an abort is not an error.
    assert result.tables["learning"]["error_trials"].tolist() == [1.5, 0.5]
    counts = result.tables["trials"]["n_correct_trials"]
    assert counts.tolist() == [0, 1, 0, 0, 0, 1, 1, 2, 0, 1, 2, 2, 0]
    assert (result.summary["perseveration"], result.summary["n_retries"]) == (1 / 8, 8)
    assert result.tables["steps"]["first_trial_perseveration"].tolist() == [1 / 4, 0]


def test_a_flawless_single_block_has_no_curves_and_cannot_be_decoded(opened):
    session = opened(written_out(("A", "lu"), ("A", "lu")))
    result = nx.analyses.sequence_behavior(session)
    assert list(result.tables) == ["trials"]
    assert "perseveration is unknown" in result.warnings[-1]
    with pytest.raises(UnsuitableError, match="no spikes"):
        nx.analyses.sequence_posterior(session)


def test_planted_perseveration_is_recovered(opened):
    session = opened(simulate(n_trials=1500, n_units=0, perseveration=0.3))
    summary = nx.analyses.sequence_behavior(session).summary
    assert summary["perseveration"] == pytest.approx(0.3, abs=0.05)


def test_the_previous_sequence_falls_and_the_current_one_rises_when_units_follow_belief(opened):
    result = nx.analyses.sequence_posterior(opened(simulate(n_units=12)), n_ensembles=3)
    summary, course = result.summary, result.tables["time_course"]
    assert summary["previous_slope"] < 0 < min(summary["current_slope"], summary["discovery_gain"])
    assert max(summary["previous_slope_p_value"], summary["current_slope_p_value"]) < 0.01
    first, last = course.iloc[0], course.iloc[-1]
    assert first["adjusted_previous"] > first["adjusted_current"]
    assert last["adjusted_previous"] < last["adjusted_current"]
    assert first["choices_previous"] > last["choices_previous"]
    assert result.tables["ensembles"]["balanced_accuracy"].is_monotonic_increasing
    assert summary["balanced_accuracy"] > summary["movement_ceiling"] == 10 / 24


@pytest.mark.parametrize("code", ["instant", "none"])
def test_neither_changes_when_units_do_not_follow_belief(code):
    sessions = [in_memory(simulate(seed=seed, n_units=12, sequence_code=code)) for seed in range(5)]
    runs = pd.DataFrame([nx.analyses.sequence_posterior(s, **QUICK).summary for s in sessions])
    for slope in ("current_slope", "previous_slope"):
        error = np.sqrt((runs[f"{slope}_standard_error"] ** 2).sum()) / len(runs)
        assert abs(runs[slope].mean()) < 2.5 * error


def test_posteriors_equal_scikit_learns_and_follow_from_the_stored_weights(simulated):
    with nx.open_session(simulated("sequence")) as session:
        result = nx.analyses.sequence_posterior(session, hold_out="trials", screen_alpha=1, **QUICK)
        rates = 2 * session.bin(session.table("movements")["timestamp"], (-0.25, 0.25))[:, 0]
    moves, classes = result.tables["movements"], result.tables["classes"]
    known, posterior = moves["error_free"].to_numpy(), np.array(moves["posterior"].tolist())
    # This solver's covariance is the maximum-likelihood one in every version of scikit-learn.
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(rates[known], moves["label"][known])
    flat_prior = softmax(peer.decision_function(rates[~known]) - np.log(peer.priors_), 1)
    assert posterior[~known] == pytest.approx(flat_prior, abs=1e-8)
    weights, intercepts = (result.arrays[name][moves["fold"]] for name in ("weights", "intercepts"))
    assert posterior == pytest.approx(
        softmax(np.einsum("mcu,mu->mc", weights, rates) + intercepts, 1)
    )

    sequence_of = moves.groupby("block")["sequence"].first()
    row_of = {(c.sequence, c.step): c.Index for c in classes.itertuples()}
    for move in moves[moves["block"] > 0].itertuples():
        before = row_of[sequence_of[move.block - 1], move.step]
        assert np.exp(move.log_posterior_previous) == pytest.approx(posterior[move.Index, before])
        assert move.fits_previous == (move.movement == classes["movement"][before])


def test_the_regression_on_the_last_movement_equals_least_squares_on_rows_picked_by_hand(simulated):
    with nx.open_session(simulated("sequence")) as session:
        result = nx.analyses.sequence_posterior(session, **QUICK)
    moves = list(result.tables["movements"].itertuples())
    rows = np.array(
        [
            [
                now.log_posterior_current,
                1,
                two.log_posterior_current,
                one.correct,
                now.step == 0,
                now.step == 1,
            ]
            for two, one, now in zip(moves, moves[1:], moves[2:], strict=False)
            if now.progress >= 0 and two.block == now.block and now.correct and two.correct
        ]
    )
    expected = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
    assert result.tables["regression"]["value"].tolist() == pytest.approx(expected)


def test_the_order_of_the_labs_rows_and_its_step_numbers_do_not_matter(opened):
    lab = simulate(n_trials=300, n_units=8)
    expected = nx.analyses.sequence_posterior(opened(lab), **QUICK).summary
    moves = lab.tables["movements.csv"].assign(place=lab.truth["step"] + 1)
    lab.tables["movements.csv"] = moves.sample(frac=1, random_state=0)
    lab.recipe["movements"]["columns"]["step"] = "place"
    found = nx.analyses.sequence_posterior(opened(lab), **QUICK).summary
    assert found == pytest.approx(expected, nan_ok=True)


def test_what_is_left_out_is_recorded_and_keeps_its_row(opened):
    lab = simulate(n_trials=300, n_units=8)
    lab.tables["movements.csv"].loc[5, "onset"] = np.nan
    lab.tables["movements.csv"].loc[9, "speed"] = np.nan
    end = lab.tables["trials.csv"]["start"][280]
    lab.spikes = [train[train < end] for train in lab.spikes]
    result = nx.analyses.sequence_posterior(opened(lab), remove_kinematics=True, **QUICK)
    moves, left_out = (
        result.tables["movements"],
        result.exclusions.set_index(["kind", "row"])["reason"],
    )
    assert len(moves) == len(lab.truth)
    assert left_out["movement"].loc[[5, 9]].tolist() == ["no timestamp", "no kinematics"]
    assert "not observed" in left_out["trial", 299]
    assert moves.loc[[5, 9, len(moves) - 1], "log_posterior_current"].isna().all()


def test_sequences_that_never_recur_need_trials_held_out(opened):
    session = opened(simulate(n_trials=80, n_units=60))
    with pytest.raises(UnsuitableError, match="--hold-out trials"):
        nx.analyses.sequence_posterior(session)
    result = nx.analyses.sequence_posterior(session, hold_out="trials", **QUICK)
    assert result.summary["balanced_accuracy"] > 0.7
    # Half the error-free movements are too few for the covariance of 60 units.
    assert (result.arrays["shrinkage"][:2] > 0).all()
    assert "Ledoit" in result.methods


def test_a_previous_sequence_that_training_lacks_is_warned_of(opened):
    result = nx.analyses.sequence_posterior(opened(simulate(n_trials=170, n_units=8)), **QUICK)
    moves = result.tables["movements"].query("progress >= 0 and fits_previous")
    n_lost = moves["log_posterior_previous"].isna().sum()
    (warning,) = [text for text in result.warnings if "previous sequence" in text]
    assert warning.startswith(f"{n_lost} movements")
    assert "shrunk" not in result.methods


def test_unit_effects_are_found_when_planted_and_not_otherwise(opened):
    planted = opened(simulate(n_trials=400, n_units=24, clustering=0.8, kinematic_gain=0.3))
    absent = opened(simulate(n_trials=400, n_units=24, sequence_code="none", drift=0))
    found, null = (nx.analyses.sequence_units(session).summary for session in (planted, absent))
    assert (
        min(found["fraction_sequence"], found["fraction_kinematics"], null["fraction_movement"])
        > 0.8
    )
    assert max(null["fraction_sequence"], null["fraction_kinematics"]) < 0.1
    assert found["distance_correlation"] < 0
    assert found["distance_p_value"] < 0.01 < null["distance_p_value"]
    plain, corrected = (
        nx.analyses.sequence_posterior(planted, remove_kinematics=remove, **QUICK).summary
        for remove in (False, True)
    )
    assert corrected["balanced_accuracy"] > plain["balanced_accuracy"]


def test_one_unit_without_position_or_kinematics_is_still_tested(opened):
    lab = simulate(n_trials=300, n_units=1)
    lab.units = None
    for role in ("direction", "amplitude", "peak_velocity"):
        del lab.recipe["movements"]["columns"][role]
    lab.tables["movements.csv"] = lab.tables["movements.csv"].drop(
        columns=["angle", "degrees", "speed"]
    )
    session = opened(lab)
    result = nx.analyses.sequence_units(session)
    assert result.summary["fraction_movement"] == 1
    assert np.isnan(
        [result.summary["fraction_kinematics"], result.summary["distance_correlation"]]
    ).all()
    assert "--position" in result.warnings[0]
    assert "Kinematics were not tested" in result.warnings[1]
    with pytest.raises(InputError, match="peak_velocity"):
        nx.analyses.sequence_posterior(session, remove_kinematics=True)


def test_every_analysis_of_a_sequence_file_verifies(cli, analyzed):
    outcome = cli("verify", analyzed("sequence"))
    assert outcome.code == 0, outcome.err
    for name in ("behavior", "units", "posterior"):
        assert f"sequence-{name}: reproduced" in outcome.out
