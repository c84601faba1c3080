import numpy as np
import pandas as pd
from support.maze_files import opened
from support.yu_reach import rasters

import nwb_explore as nx
from nwb_explore.simulate.lab import Lab, metadata


def test_the_left_out_trace_gives_the_direction_of_real_reaches(data, tmp_path):
    trials, directions = rasters(data)
    starts = 2.0 * np.arange(len(trials))
    stops = starts + [trial.shape[1] / 1000 for trial in trials]
    spikes = [
        np.concatenate(
            [t + np.flatnonzero(y[unit]) / 1000 for t, y in zip(starts, trials, strict=True)]
        )
        for unit in range(61)
    ]
    table = pd.DataFrame({"start": starts, "stop": stops, "direction": directions})
    layout = {"file": "trials.csv", "columns": {"start_time": "start", "stop_time": "stop"}}
    recipe = {"task": "generic", **metadata("reach", 0), "trials": layout}
    with opened(Lab(recipe, {"trials.csv": table}, table, spikes), tmp_path) as session:
        result = nx.analyses.choice_trace(session, label="direction", n_permutations=0)
    assert result.summary["n_training_trials"] == 112
    assert result.summary["forced_accuracy"] >= 0.95
