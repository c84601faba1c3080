import numpy as np
import pandas as pd
import pytest
from support.maze_files import opened

from nwb_explore.analyses.maze._maze import trial_classes
from nwb_explore.analyses.maze._mind_neurons import response_similarity, summarize_similarity
from nwb_explore.simulate.maze import simulate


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
