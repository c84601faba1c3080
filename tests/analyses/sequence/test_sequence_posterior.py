import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from support import sequence_worlds as worlds
from support.counted import WINDOW, Counted, run
from support.labs import in_memory

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate.sequence import simulate

QUICK = {"n_ensembles": 0, "n_bootstraps": 20}


def test_the_previous_sequence_falls_and_the_current_one_rises_when_units_follow_belief():
    result = nx.analyses.sequence_posterior(in_memory(simulate(n_units=12)), n_ensembles=3)
    summary, course = result.summary, result.tables["time_course"]
    assert summary["previous_slope"] < 0 < min(summary["current_slope"], summary["discovery_gain"])
    assert max(summary["previous_slope_p_value"], summary["current_slope_p_value"]) < 0.01
    assert summary["previous_slope_given_history"] < 0 < summary["current_slope_given_history"]
    assert summary["previous_slope_given_history_p_value"] < 0.05
    first, last = course.iloc[0], course.iloc[-1]
    assert first["adjusted_previous"] > first["adjusted_current"]
    assert last["adjusted_previous"] < last["adjusted_current"]
    assert first["choices_previous"] > last["choices_previous"]
    assert result.tables["ensembles"]["balanced_accuracy"].is_monotonic_increasing
    assert summary["balanced_accuracy"] > summary["movement_ceiling"] == 10 / 24


@pytest.mark.parametrize("code", ["instant", "none"])
def test_neither_changes_when_units_do_not_follow_belief(code):
    labs = [simulate(seed=seed, n_trials=360, n_units=8, sequence_code=code) for seed in range(5)]
    sessions = map(in_memory, labs)
    runs = pd.DataFrame([run(nx.analyses.sequence_posterior, s, **QUICK).summary for s in sessions])
    for slope in ("current_slope", "previous_slope"):
        error = np.sqrt((runs[f"{slope}_standard_error"] ** 2).sum()) / len(runs)
        assert abs(runs[slope].mean()) < 2.5 * error


def test_a_memory_of_movements_gives_both_slopes_but_neither_given_history():
    result = run(nx.analyses.sequence_posterior, worlds.sequence_day(0, worlds.memory), **QUICK)
    for slope in ("current_slope", "previous_slope"):
        assert result.summary[f"{slope}_p_value"] < 0.05
        assert result.summary[f"{slope}_given_history_p_value"] > 0.05
    assert "only remember movements" in result.warnings[-1]
    assert "is not ruled out" in result.finding


def test_ready_counts_give_the_numbers_of_the_file_that_they_came_from(simulated):
    with nx.open_session(simulated("sequence")) as session:
        moves = session.table("movements")
        counts = session.bin(moves["timestamp"], WINDOW)[:, 0]
        expected = nx.analyses.sequence_posterior(session, **QUICK).summary
        counted = Counted(session.trials, counts, movements=moves)
    assert run(nx.analyses.sequence_posterior, counted, **QUICK).summary == pytest.approx(
        expected, nan_ok=True
    )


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
    for column in ("estimate", "value"):
        assert result.tables["regression"][column].tolist() == pytest.approx(expected)


def test_the_order_of_the_labs_rows_and_its_step_numbers_do_not_matter():
    lab = simulate(n_trials=300, n_units=8)
    expected = nx.analyses.sequence_posterior(in_memory(lab), **QUICK).summary
    moves = lab.tables["movements.csv"].assign(place=lab.truth["step"] + 1)
    lab.tables["movements.csv"] = moves.sample(frac=1, random_state=0)
    lab.recipe["movements"]["columns"]["step"] = "place"
    found = nx.analyses.sequence_posterior(in_memory(lab), **QUICK).summary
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


def test_sequences_that_never_recur_need_trials_held_out():
    session = in_memory(simulate(n_trials=80, n_units=60))
    with pytest.raises(UnsuitableError, match="--hold-out trials"):
        nx.analyses.sequence_posterior(session)
    result = nx.analyses.sequence_posterior(session, hold_out="trials", **QUICK)
    assert result.summary["balanced_accuracy"] > 0.7
    # Half the error-free movements are too few for the covariance of 60 units.
    assert (result.arrays["shrinkage"][:2] > 0).all()
    assert "Ledoit" in result.methods


def test_a_previous_sequence_that_training_lacks_is_warned_of():
    result = nx.analyses.sequence_posterior(in_memory(simulate(n_trials=170, n_units=8)), **QUICK)
    moves = result.tables["movements"].query("progress >= 0 and fits_previous")
    n_lost = moves["log_posterior_previous"].isna().sum()
    (warning,) = [text for text in result.warnings if "previous sequence" in text]
    assert warning.startswith(f"{n_lost} movements")
    assert "shrunk" not in result.methods


@pytest.mark.parametrize(
    ("option", "value"),
    [("screen_alpha", 0.0), ("smoothing", 1.5), ("shrinkage", np.nan), ("n_bootstraps", 1)],
)
def test_a_parameter_out_of_range_is_refused(simulated, option, value):
    with nx.open_session(simulated("sequence")) as session, pytest.raises(InputError, match=option):
        nx.analyses.sequence_posterior(session, **{option: value})
