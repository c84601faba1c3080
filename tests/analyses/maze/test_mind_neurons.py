from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from pynwb import NWBFile
from support.maze_worlds import Maze, fitted

import nwb_explore as nx
from nwb_explore.analyses.maze._minds.similarity import response_similarity, summarize_similarity
from nwb_explore.converters import add_trials
from nwb_explore.models import bin_spikes
from nwb_explore.simulate.maze import simulate


def test_each_unit_counts_once_in_the_sign_test_of_similarity():
    table = pd.DataFrame({"unit": [0, 0, 1, 2, 3], "correlation": [0.5, 0.3, 0.2, -0.3, np.nan]})
    summary = summarize_similarity(table.assign(tuned=False, same_preference=True))
    assert (summary["mean_similarity"], summary["similarity_unadjusted_p_value"]) == pytest.approx(
        (0.1, 1)
    )


def test_a_shared_response_to_the_maze_is_no_shared_code_for_the_side():
    session = fitted(Maze(free_code="other", onset=1.5).session(0, {"forced": 40, "free": 40}))
    summary = nx.analyses.changes_of_mind(session, n_splices=0, n_surrogates=99).summary
    trials = session.trials.rename(columns={"kind": "trial_class"})
    counts = session.bin(trials["maze_onset_time"], (-0.29, 0.39), 0.01)
    papers = summarize_similarity(response_similarity(counts, trials, range(16)))
    assert papers["similarity_unadjusted_p_value"] < 0.05 < summary["similarity_p_value"]


def test_responses_are_not_similar_when_free_trials_come_from_other_units():
    lab = simulate(n_trials=400, n_units=80, tuning=0.6)
    table = lab.tables["trials.csv"]
    free = ((table["left"] != "blocked") & (table["right"] != "blocked")).to_numpy()
    counts = bin_spikes(lab.spikes, table["maze_on"], (-0.29, 0.39), 0.01).astype(float)
    counts = np.where(free[:, None, None], counts[..., 40:], counts[..., :40])
    trials = lab.truth.assign(trial_class=np.where(free, "free", "forced"))
    steady = table["change_at"].isna()
    summary = summarize_similarity(response_similarity(counts[steady], trials[steady], range(40)))
    assert summary["n_responsive_units"] > 30
    assert summary["similarity_unadjusted_p_value"] > 0.05


def test_a_trial_that_is_unobserved_after_its_epoch_is_listed_where_it_is_missed():
    lab = simulate(n_trials=300, n_units=9, tuning=0.8, vacillation=0.5)
    table, file = lab.tables["trials.csv"], NWBFile("maze", "maze", datetime.now(UTC))
    layout = {key: value for key, value in lab.recipe["trials"].items() if key != "file"}
    add_trials(file, table, {"task": "maze", "trials": layout})
    ends = np.where(table.index % 2, table["move"] - 0.2, table["stop"]) + 1e-6
    for times in lab.spikes:
        file.add_unit(spike_times=times, obs_intervals=np.c_[table["start"], ends])
    result = nx.analyses.changes_of_mind(fitted(nx.open_session(file)), n_splices=0, n_surrogates=0)
    unseen = result.tables["left_out"].query("reason.str.startswith('not observed')")
    assert len(unseen)
    assert (unseen["trial"] % 2 == 1).all()
    assert result.tables["trials"]["analyzed"][unseen["trial"]].all()
    assert "left_out lists them" in " ".join(result.warnings)
