"""Event tables find their trials, and series their clock."""

import numpy as np
import pandas as pd
import pytest
from pynwb import NWBHDF5IO
from support.recipes import planned, refusal, write_recipe

from nwb_explore.converters import convert
from nwb_explore.converters.plan import plan_files
from nwb_explore.converters.recipe import load_recipe

# The lab's rows are out of order, so a row's number is not its trial's place in the file.
TRIALS = pd.DataFrame({"t0": [20, 10, 30], "t1": [25, 15, 35], "key": [7, 4, 9], "sequence": "a"})
MOVES = pd.DataFrame({"at": [31.0, 11.0, 21.0], "movement": "up", "correct": "yes"})


def sequence_recipe(folder, moves, section=None, trials=TRIALS, **keys):
    moves.to_csv(folder / "moves.csv", index=False)
    section = {"file": "moves.csv", "columns": {"timestamp": "at"}, **(section or {})}
    top = {"task": "sequence", "movements": section}
    columns = {"start_time": "t0", "stop_time": "t1"}
    return write_recipe(folder, trials, top=top, columns=columns, arms=[], **keys)


@pytest.mark.parametrize(
    ("extra", "section"),
    [
        ({}, {}),
        ({"key": [9, 4, 7]}, {"columns": {"timestamp": "at", "trial": "key"}}),
        ({"trial": [9, 4, 7]}, {"trial_key": "key"}),
        ({"trial": [2, 1, 0]}, {}),
        ({"trial": [3, 2, 1]}, {}),
        ({"trial": [3, 2, 1], "at": 1000}, {"relative_to_start": "at", "time_unit": "ms"}),
    ],
    ids=["time", "shared key", "named key", "row from 0", "row from 1", "relative times"],
)
def test_events_find_their_trials(tmp_path, extra, section):
    plan = planned(sequence_recipe(tmp_path, MOVES.assign(**extra), section))
    moves = plan.recording.behavior.tables["movements"]
    assert moves["trial"].tolist() == [0, 1, 2]
    assert moves["timestamp"].tolist() == [11, 21, 31]


def test_row_numbers_that_read_both_ways_are_settled_by_time_or_by_the_recipe(tmp_path):
    moves = MOVES[1:].assign(trial=[2, 1])
    timed = planned(sequence_recipe(tmp_path, moves)).recording.behavior.tables["movements"]
    assert timed["trial"].tolist() == [0, 1]
    assert "from 0 or from 1" in refusal(sequence_recipe(tmp_path, moves, {"columns": {}}))
    told = planned(sequence_recipe(tmp_path, moves, {"columns": {}, "first_trial": 0}))
    assert told.recording.behavior.tables["movements"]["trial"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("extra", "section", "words"),
    [
        ({"at": [31, 17, 21]}, {}, "1 row (3) falls in no trial"),
        ({"trial": [9, 5, 7]}, {"trial_key": "key"}, 'holds "5", which is not in column "key"'),
        ({"trial": "a"}, {"trial_key": "sequence"}, "several rows"),
        ({"trial": [2, 1, 40]}, {}, "no row of the trials table"),
    ],
)
def test_an_event_without_one_trial_is_refused(tmp_path, extra, section, words):
    assert words in refusal(sequence_recipe(tmp_path, MOVES.assign(**extra), section))


def test_events_leave_with_their_trials_and_point_at_the_rest(tmp_path):
    (path,) = convert(sequence_recipe(tmp_path, MOVES, where={"key": [7, 9]}), tmp_path / "s.nwb")
    with NWBHDF5IO(path) as io:
        nwbfile = io.read()
        moves = nwbfile.processing["behavior"]["movements"]
        assert moves["trial"][:]["key"].tolist() == [7, 9]
        assert list(moves["timestamp"][:]) == [21, 31]
        notes = nwbfile.lab_meta_data["conversion"].notes[:]
        assert "moves.csv: 1 row left out with their trials." in notes


def test_each_person_gets_their_own_events(tmp_path):
    trials = pd.concat([TRIALS.assign(who="x"), TRIALS.assign(who="y")])
    moves = pd.concat([MOVES[:1].assign(who="y"), MOVES[1:].assign(who="x")])
    plans = plan_files(load_recipe(sequence_recipe(tmp_path, moves, None, trials, split_by="who")))
    own = [plan.recording.behavior.tables["movements"]["trial"].tolist() for plan in plans]
    assert own == [[0, 1], [2]]


def series_recipe(folder, times, **keys):
    pd.DataFrame({"t": times, "x": np.arange(len(times)), "y": 0.5}).to_csv(
        folder / "hand.csv", index=False
    )
    entry = {"name": "hand", "file": "hand.csv", "time": "t", "columns": ["x", "y"], "unit": "mm"}
    return write_recipe(folder, top={"series": [entry | keys]})


@pytest.mark.parametrize("times", [[10_000, 15_000, 20_000], [20_000, 10_000, 12_000]])
def test_a_series_is_stored_in_seconds_and_in_order(tmp_path, times):
    (path,) = convert(series_recipe(tmp_path, times, time_unit="ms"), tmp_path / "s.nwb")
    with NWBHDF5IO(path) as io:
        hand = io.read().processing["behavior"]["hand"]
        np.testing.assert_allclose(hand.get_timestamps()[:], np.sort(times) / 1e3)
        np.testing.assert_array_equal(hand.data[:, 0], np.argsort(times))
        assert hand.unit == "mm"


def test_a_series_in_another_unit_is_refused(tmp_path):
    assert "but the trials from" in refusal(series_recipe(tmp_path, [0, 15_000, 20_000]))


def test_sync_moves_every_time(tmp_path):
    pulses = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))
    np.save(tmp_path / "behavior.npy", pulses)
    np.save(tmp_path / "ephys.npy", 100 + 1.00005 * pulses)
    recipe = sequence_recipe(tmp_path, MOVES, None, TRIALS.assign(go=TRIALS["t0"] + 2), times="go")
    (tmp_path / "pupil.csv").write_text("size\n" + "1\n" * 30)
    recipe.write_text(
        recipe.read_text()
        + "sync: {behavior: behavior.npy, ephys: ephys.npy}\n"
        + "series: {name: pupil, file: pupil.csv, rate: 1, start_time: 5}\n"
    )
    plan = planned(recipe)
    behavior = plan.recording.behavior
    for found, lab in (
        (behavior.trials["stop_time"], [15, 25, 35]),
        (behavior.trials["go"], [12, 22, 32]),
        (behavior.tables["movements"]["timestamp"], [11, 21, 31]),
        (plan.signals[0].times, range(5, 35)),
    ):
        np.testing.assert_allclose(found, 100 + 1.00005 * np.array(lab), rtol=0, atol=1e-9)
