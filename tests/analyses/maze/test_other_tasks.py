"""The trace and its changes of mind outside the maze."""

import shutil
from datetime import UTC, datetime

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pynwb import NWBFile
from support.maze_worlds import Maze, fitted

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.plots.style import NothingToPlot

EPOCH = {"align": "cue", "end": "answer", "window": (-0.3, -0.2)}
QUICK = {"n_splices": 60, "n_surrogates": 99, "n_permutations": 19}
LAYOUT = """\
task: generic
trials:
  relative_to_start: [pole_out_time, cue_start_time]
  where: {response: correct, is_good: 1}
"""


@pytest.fixture(scope="module")
def twins():
    """A maze, and a generic task with the same trials and spikes under other names."""
    maze = Maze(reversals=True).session(0, {"forced": 40, "taken": 24, "untaken": 24})
    file = NWBFile("generic", "generic", datetime(2020, 1, 1, tzinfo=UTC))
    for name in ("cue", "answer", "lick", "kind"):
        file.add_trial_column(name, name)
    for row in maze.trials.itertuples():
        times = {"cue": row.maze_onset_time, "answer": row.movement_onset_time}
        file.add_trial(row.start_time, row.stop_time, lick="ab"[row.choice], kind=row.kind, **times)
    for times in maze.spike_times():
        file.add_unit(spike_times=times)
    return fitted(maze), fitted(nx.open_session(file), **EPOCH)


@pytest.fixture(scope="module")
def named(twins):
    groups = {"train": "kind=forced", "compare": "kind=taken", "control": "kind=untaken"}
    return nx.analyses.changes_of_mind(twins[1], label="lick", **EPOCH, **groups, **QUICK)


def test_named_columns_give_what_the_mazes_own_roles_give(twins, named):
    maze = nx.analyses.changes_of_mind(twins[0], **QUICK)
    for column in ("change_of_mind", "crossing_time", "change_point", "change_point_time"):
        np.testing.assert_array_equal(named.tables["trials"][column], maze.tables["trials"][column])
    rates = maze.tables["rates"].set_index("trial_class")["rate"]
    assert named.summary["compared_rate"] == rates["taken_switch"]
    assert named.summary["control_rate"] == rates["untaken_switch"]
    assert named.summary["vacillation_p_value"] == maze.summary["switch_p_value"] == 0.01
    assert "of 24 trials with kind=taken" in named.finding
    assert f"that rule found {named.summary['rule_recall']:.0%}" in named.finding
    assert all(named.glossary.values())


def test_the_figures_of_another_task_are_drawn_or_declined(named):
    drawn = set()
    for plot in nx.analyses.changes_of_mind.plots:
        try:
            drawn.add(plot(named).axes[0].get_ylabel())
        except NothingToPlot:
            continue
    plt.close("all")
    assert {"Time from cue (s)", "Reversing splices found (fraction)"} <= drawn


@pytest.mark.usefixtures("named")
@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"align": "answer"}, "analyze gpfa --align answer --name"),
        ({"window": (-0.3, -0.2)}, "not the epoch that was asked for"),
        ({"train": "kind=taken"}, "choice-trace --train kind=taken"),
        ({"compare": "kind=taken", "control": "lick=a"}, "both compared and a control"),
        ({"compare": "kind=forced"}, "--control"),
    ],
)
def test_what_contradicts_the_trace_or_the_groups_is_refused(twins, given, remedy):
    with pytest.raises(InputError, match=remedy):
        nx.analyses.changes_of_mind(twins[1], label="lick", **given)


def test_another_task_is_passed_over_before_anything_is_fitted(simulated):
    with nx.open_session(simulated("bandit")) as session:
        for analysis in (nx.analyses.choice_trace, nx.analyses.changes_of_mind):
            with pytest.raises(UnsuitableError, match="Run it by name"):
                analysis(session)
        assert not session.store.unsaved
        epoch = {"align": "choice_time", "window": (-0.2, 0.2)}
        result = nx.analyses.changes_of_mind(
            fitted(session, **epoch),
            **epoch,
            where=["choice=A,B", "start_time<250"],
            search_from=-0.2,
            **QUICK,
        )
    assert list(result.arrays["classes"]) == ["A", "B"]


def test_the_change_point_detector_beats_the_rule_on_a_real_mouse(data, tmp_path, cli):
    path = shutil.copyfile(next((data / "dandi-000006").glob("*.nwb")), tmp_path / "mouse.nwb")
    (tmp_path / "layout.yaml").write_text(LAYOUT)
    flags = ["--layout", tmp_path / "layout.yaml", "--label", "type"]
    delay = ["--align", "pole_out_time", "--end", "cue_start_time"]
    assert cli("analyze", "changes-of-mind", path, *flags, *delay).code == 0
    with nx.open_session(path) as session:
        scores = session.results["changes-of-mind"].tables["detectors"].set_index("detector")
    new, rules = scores.loc["change_point"], scores.loc[["rule", "calibrated_rule"]]
    calibrated = scores["false_alarm_rate"][["calibrated_rule", "change_point"]]
    np.testing.assert_allclose(calibrated, 0.03, atol=0.015)
    assert (new["recall"] > rules["recall"]).all()
    assert (new["timing_error"] < rules["timing_error"] / 2).all()
