"""A layout adds roles to someone else's table and leaves its rows alone."""

import numpy as np
import pandas as pd
import pytest
from support.recipes import stored_trials

import nwb_explore as nx
from nwb_explore.errors import InputError
from nwb_explore.tasks.layouts.layout import load_layout, presets
from nwb_explore.tasks.mapping.recordings import apply_layout


def applied(frame, layout):
    return apply_layout(frame, load_layout(layout), origin="theirs.nwb")


@pytest.mark.parametrize("name", ["aind-foraging", "mc-maze", "shenoy-maze"])
def test_a_preset_survives_being_stored(name):
    assert name in presets()
    layout = load_layout(name)
    assert load_layout(layout.model_dump(mode="json", exclude_defaults=True)) == layout


def test_an_unknown_preset_names_the_nearest():
    with pytest.raises(InputError, match='Did you mean "aind-foraging"'):
        load_layout("aind_foraging")


def test_every_row_and_column_keeps_its_place():
    frame = pd.DataFrame(
        {
            "start_time": [20.0, 10.0, np.nan, 30.0],
            "stop_time": np.nan,
            "cue": 1.5,
            "lick": ["R", "L", "L", "junk"],
            "choice": list("wxyz"),
            "good": [1, 1, 1, 0],
        }
    )
    section = {"columns": {"choice": "lick"}, "arms": ["L", "R"], "where": {"good": 1}}
    section["relative_to_start"] = ["cue"]
    trials = applied(frame, {"task": "bandit", "trials": section}).trials
    assert trials["choice"].tolist() == [1, 0, 0, -1]
    assert trials["included"].tolist() == [True, True, True, False]
    assert trials["lick"].tolist() == frame["lick"].tolist()
    assert trials["lab_choice"].tolist() == list("wxyz")
    np.testing.assert_array_equal(trials["stop_time"], [30, 20, np.nan, 40])
    np.testing.assert_array_equal(trials["cue"], [21.5, 11.5, np.nan, 31.5])
    assert frame["cue"].tolist() == [1.5] * 4


def test_the_foraging_preset_reads_a_real_file(data):
    frame = stored_trials(data / "aind-foraging" / "689514_2024-02-01_18-06-43.nwb")
    trials = applied(frame, "aind-foraging").trials
    assert (len(trials), (trials["choice"] == -1).sum()) == (432, 49)
    answered = trials["choice"] >= 0
    paid = frame["rewarded_historyL"] | frame["rewarded_historyR"]
    np.testing.assert_array_equal(trials["reward"][answered], paid[answered])


def test_the_maze_preset_reads_the_unlabeled_test_split(data):
    frame = stored_trials(next((data / "dandi-000128").glob("*.nwb")))
    trials = applied(frame, "mc-maze").trials
    np.testing.assert_array_equal(trials["movement_onset_time"], frame["move_onset_time"])
    assert not {"choice", "go_cue_time"} & set(trials)


def test_the_maze_preset_turns_ragged_geometry_into_barriers():
    start = np.array([0.0, 3.0])
    frame = pd.DataFrame({"start_time": start, "stop_time": start + 2, "target_on_time": start})
    frame = frame.assign(go_cue_time=start + 1, move_onset_time=start + 1.2)
    frame["barrier_pos"] = [np.empty((0, 4)), np.array([[1, 2, 3, 4], [5, 6, 7, 8]])]
    barriers = applied(frame, "mc-maze").tables["barriers"]
    assert barriers.to_numpy().tolist() == [[1, 1, 2, 3, 4], [1, 5, 6, 7, 8]]


def test_discarded_trials_may_contradict_themselves():
    start = np.array([0.0, 3.0])
    frame = pd.DataFrame({"start_time": start, "stop_time": start + 2, "task_success": 1})
    frame = frame.assign(target_presentation_time=start, go_cue_time=start + 1)
    frame = frame.assign(move_begins_time=[1.2, 3.5], discard_trial=[0, 1])
    assert applied(frame, "shenoy-maze").trials["included"].tolist() == [True, False]
    with pytest.raises(InputError, match="before the go cue"):
        applied(frame.assign(discard_trial=0), "shenoy-maze")


def test_an_analysis_leaves_out_what_a_layout_excludes(data):
    layout = load_layout("aind-foraging").model_dump(mode="json", exclude_defaults=True)
    layout["trials"]["exclude"] = {"reward_probabilityL": 0.5}
    path = data / "aind-foraging" / "689514_2024-02-01_18-06-43.nwb"
    with nx.open_session(path, layout=layout) as session:
        kept = session.trials.query("reward_probabilityL != 0.5 and choice >= 0")
        assert nx.analyses.hmm(session).summary["n_choices"] == len(kept) < 383
