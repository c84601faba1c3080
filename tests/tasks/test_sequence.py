import pandas as pd
import pytest

from nwb_explore.tasks.roles import Behavior
from nwb_explore.tasks.sequence import TASK, ordered_movements


@pytest.fixture
def behavior():
    trials = pd.DataFrame(
        {
            "start_time": [0.0, 10.0, 20.0],
            "stop_time": [9.0, 19.0, 29.0],
            "sequence": ["A", "A", "A"],
            "block": [1, 1, 1],
            "correct": [False, True, True],
        }
    )
    movements = pd.DataFrame(
        {
            "trial": [0, 0, 0, 1, 1, 2, 2],
            "timestamp": [1.0, 2.0, 3.0, 11.0, 12.0, 21.0, 22.0],
            "movement": ["left", "down", "up", "left", "up", "left", "up"],
            "correct": [True, False, True, True, True, True, True],
        }
    )
    rows = {"trials": [2, 3, 4], "movements": list(range(2, 9))}
    return Behavior(trials, tables={"movements": movements}, rows=rows)


def test_a_consistent_recording_has_no_faults(behavior):
    assert TASK.complete(behavior) == []


def test_steps_follow_the_order_in_time_and_an_error_repeats_its_step(behavior):
    ordered = ordered_movements(behavior.tables["movements"].iloc[::-1])
    assert ordered.index.tolist() == list(range(7))
    assert ordered["step"].tolist() == [0, 1, 1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("trials", 2, "sequence", "B", "trials, rows 4: the sequence changes inside a block"),
        ("trials", 0, "correct", True, "trials, rows 2: the trial is marked correct"),
        ("movements", 6, "timestamp", 2200.0, "movements, rows 8: timestamp lies outside"),
        ("movements", 4, "movement", "down", "movements, rows 6: down is marked correct at step 1"),
    ],
)
def test_a_contradiction_is_named_by_the_labs_row(behavior, table, row, column, value, message):
    {"trials": behavior.trials, **behavior.tables}[table].loc[row, column] = value
    (fault,) = TASK.complete(behavior)
    assert fault.startswith(message)
