import pytest
from support.maze_files import opened

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.simulate.maze import simulate


def test_overt_changes_are_the_atypical_reaches(planted):
    session, truth = planted
    trials = session.results["maze-behavior"].tables["trials"]
    shares = trials[trials["used"]].groupby(truth["cause"] == "overt")["overt_candidate"].mean()
    assert shares[True] == 1
    assert shares[False] < 0.01


def test_choice_probabilities_equal_a_count_and_follow_the_barriers(planted):
    session = planted[0]
    tables = session.results["maze-behavior"].tables
    trials = session.trials.query("success and barrier_change_side == ''")
    for row in tables["choice_probabilities"].itertuples():
        alike = trials.query(
            "maze_family == @row.maze_family and left_difficulty == @row.left_difficulty "
            "and right_difficulty == @row.right_difficulty"
        )
        assert (row.n_trials, row.p_left) == (len(alike), (alike["choice"] == 0).mean())
    toward_left, toward_right = (
        tables["biasing_changes"].groupby("favored_side")["delta_p_left"].mean()
    )
    assert toward_left > 0.1 > -0.1 > toward_right


def test_changes_after_their_trials_are_counted_and_excuse_no_reach(tmp_path):
    lab = simulate(n_trials=80, n_units=2)
    trials = lab.tables["trials.csv"]
    trials["change_at"] += 3
    with pytest.raises(InputError, match="that side was blocked"):
        opened(lab, tmp_path / "contradicted")
    del lab.recipe["trials"]["columns"]["success"]
    with opened(lab, tmp_path / "late") as session:
        result = nx.analyses.maze_behavior(session)
    assert f"Ignored {trials['change_at'].count()} barrier changes" in result.warnings[0]
    assert "Successful" not in result.methods
