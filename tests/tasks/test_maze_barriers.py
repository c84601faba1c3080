import numpy as np
import pandas as pd
import pytest

from nwb_explore.tasks.maze import TASK
from nwb_explore.tasks.maze_classes import classify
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


@pytest.mark.parametrize(
    ("trial", "expected"),
    [
        (behavior("hard", "blocked"), "forced"),
        (behavior("hard", "easy"), "free"),
        (behavior(change=(2.0, "left", "hard")), "free"),
        (behavior(change=(1.0, "left", "blocked")), "other"),
        (behavior(change=(0.1, "right", "blocked")), "free_to_forced"),
        (behavior(change=(0.55, "right", "blocked")), "free_to_forced"),
        (behavior(change=(0.099, "right", "blocked")), "other"),
        (behavior(change=(0.551, "right", "blocked")), "other"),
        (behavior("easy", "blocked", 1, (0.3, "right", "hard")), "taken_switch"),
        (behavior("easy", "blocked", 0, (0.3, "right", "hard")), "untaken_switch"),
        (behavior("easy", "hard", 1, (0.3, "right", "easy")), "likely_change"),
        (behavior("easy", "hard", 1, (0.3, "left", "hard")), "likely_change"),
        (behavior("easy", "hard", 0, (0.3, "right", "easy")), "unlikely_change"),
        (behavior("easy", "easy", 1, (0.3, "left", "hard")), "other"),
        (behavior("easy", "blocked", 0, (0.3, "left", "hard")), "other"),
        (behavior("easy", ""), "other"),
    ],
)
def test_the_class_follows_from_the_barriers(trial, expected):
    assert TASK.complete(trial) == []
    classes = classify(trial.trials, trial.tables.get("barrier_events"))
    assert classes["trial_class"].tolist() == [expected]


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        (behavior("blocked"), "went left, but that side was blocked"),
        (behavior(change=(0.3, "left", "blocked")), "went left, but that side was blocked"),
        (behavior(change=(0.3, "left", "easy")), "already was"),
        (behavior(change=(-0.3, "left", "hard")), "before the maze appears"),
        (behavior(change=(0.3, "", "hard")), "partly described"),
        (behavior(choice=-1), "has no choice"),
        (behavior(go_cue_time=1e6), "precedes maze onset"),
        (behavior(movement_onset_time=1e6 + 0.5), "before the go cue"),
        (behavior(barrier_positions=np.ones(5)), "four numbers"),
    ],
)
def test_a_contradiction_is_reported_by_row(trial, words):
    (fault,) = TASK.complete(trial)
    assert "(14)" in fault
    assert words in fault


def test_a_failed_reach_may_go_to_a_blocked_side():
    assert TASK.complete(behavior("blocked", success=False)) == []


def test_changes_from_a_table_are_ordered_and_followed():
    trial = behavior()
    trial.trials = trial.trials.loc[:, :"right_difficulty"]
    trial.rows["barrier_events"] = [2, 3]
    trial.tables["barrier_events"] = pd.DataFrame(
        {
            "trial": 0,
            "timestamp": [1e6 + 0.5, 1e6 + 0.3],
            "barrier": "left",
            "after": ["hard", "blocked"],
        }
    )
    assert TASK.complete(trial) == []
    assert trial.tables["barrier_events"]["before"].tolist() == ["easy", "blocked"]
    trial.tables["barrier_events"].loc[1, "before"] = "easy"
    (fault,) = TASK.complete(trial)
    assert fault.startswith("barrier_events, 1 row (2): the left barrier changes from easy")


def test_rectangles_in_a_trial_column_become_the_barriers_table():
    trial = behavior(barrier_positions=np.arange(8.0).reshape(2, 4))
    assert TASK.complete(trial) == []
    assert trial.tables["barriers"].to_numpy().tolist() == [[0, 0, 1, 2, 3], [0, 4, 5, 6, 7]]
