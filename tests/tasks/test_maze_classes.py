import pytest
from support.maze_trials import behavior

from nwb_explore.tasks.maze import TASK
from nwb_explore.tasks.maze_classes import classify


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
