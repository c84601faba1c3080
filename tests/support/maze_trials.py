"""Single maze trials for tests."""

import numpy as np
import pandas as pd

from nwb_explore.tasks.roles import Behavior


def behavior(left="easy", right="easy", choice=0, change=(np.nan, "", ""), **changed):
    """One trial, in row 14 of the lab's file, with a delay of 600 ms."""
    trial = {
        "maze_onset_time": 1e6 + 0.1,
        "go_cue_time": 1e6 + 0.7,
        "movement_onset_time": 1e6 + 1.0,
        "stop_time": 1e6 + 1.6,
        "choice": choice,
        "success": True,
        "left_difficulty": left,
        "right_difficulty": right,
        "barrier_change_time": 1e6 + 0.1 + change[0],
        "barrier_change_side": change[1],
        "barrier_change_to": change[2],
    }
    return Behavior(pd.DataFrame([trial | changed]), ("L", "R"), rows={"trials": [14]})
