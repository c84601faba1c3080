import numpy as np
import pandas as pd
import pytest
from support.maze_trials import behavior

from nwb_explore.tasks.maze import TASK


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
