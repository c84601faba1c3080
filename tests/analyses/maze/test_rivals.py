"""Recordings that lack an effect, but that the paper's own test takes for one."""

import numpy as np
import pytest
from support.maze_worlds import Maze, fitted, free_choices

import nwb_explore as nx


def minds(maze, kinds):
    session = fitted(maze.session(0, kinds))
    nx.analyses.choice_trace.stored(session, n_permutations=0)
    return nx.analyses.changes_of_mind(session, n_splices=0, n_surrogates=99, n_permutations=0)


@pytest.mark.parametrize(
    "rival", [{"strength": (0.5, 0.5)}, {"strength": (0.8, 0.8), "lateness": 0.3}], ids=str
)
def test_a_weaker_or_later_plan_is_no_change_of_mind(rival):
    result = minds(Maze(**rival), {"forced": 60, "free": 120, "taken": 60, "untaken": 60})
    tests = result.tables["comparisons"].set_index("effect")[:2]
    assert (tests["unadjusted_p_value"] < 0.05).all()
    assert (tests["p_value"] > 0.05).all()
    assert result.summary["vacillation_p_value"] == tests["p_value"]["vacillation"]
    assert "no proof of reversals" in " ".join(result.warnings)


def test_slow_reaches_are_no_cost_of_replanning_or_indecision():
    kinds = {"forced": 30, "shut": 100, "free_at_once": 160, "forced_at_once": 60}
    summary = minds(Maze(habits=True), kinds).summary
    for effect in ("replanning", "indecision", "indecision_slope"):
        assert summary[f"{effect}_unadjusted_p_value"] < 0.05 / 3 < summary[f"{effect}_p_value"]
    assert abs(summary["replanning_adjusted_cost"]) < 0.015 < summary["replanning_cost"]


def test_neither_a_favorite_side_nor_failures_pass_for_a_wish_for_the_easier_reach():
    session = free_choices(0, rightward=0.8, hard_failures=0.3, n_trials=1500)
    summary = nx.analyses.maze_behavior(session).summary
    assert summary["p_easier"] > 0.65
    assert summary["p_easier_balanced"] == pytest.approx(0.5, abs=0.03)
    trials = session.trials
    by_easy_side = trials.groupby("right_difficulty")["choice"].mean()
    assert summary["p_easier_balanced"] == pytest.approx(
        np.mean([by_easy_side["easy"], 1 - by_easy_side["hard"]])
    )
