"""Input that could be taken wrongly is taken rightly, or the doubt is put into words."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.recipes import COLUMNS, LAB, planned, refusal, trials_of, write_recipe

from nwb_explore.errors import InputError
from nwb_explore.tasks.text_files import decode

IN_MS = LAB.assign(t0=LAB["t0"] * 1000, t1=LAB["t1"] * 1000)


def notes_of(recipe):
    return "\n".join(planned(recipe).notes)


def sorter(folder, seconds):
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.linspace(0, seconds * 30_000, 200).astype(int))
    np.save(folder / "spike_clusters.npy", np.arange(200) % 2)
    (folder / "params.py").write_bytes("dat_path = '左右'\nsample_rate = 30000.".encode("gbk"))
    return folder.name


@pytest.mark.parametrize("names", [("water_right", "water_left"), ("rewardR", "rewardL")])
@pytest.mark.parametrize("arms", [["left", "right"], []])
def test_columns_named_after_the_arms_go_to_their_own_arm(tmp_path, names, arms):
    columns = COLUMNS | {"reward": list(names), "arm_values": list(names)}
    table = LAB.assign(**{names[0]: 2, names[1]: 1})
    recipe = write_recipe(tmp_path, table, columns=columns, arms=arms)
    assert_allclose(trials_of(recipe)["reward"], [1, 2, np.nan, 1, 2])
    assert trials_of(recipe)["arm_values"][0].tolist() == [1, 2]
    assert f'"{names[0]}" to right' in notes_of(recipe)


def test_numbered_columns_keep_the_listed_order_with_a_note(tmp_path):
    table = LAB.assign(side=[1, 2, 1, 1, 2], r1=10, r2=20)
    recipe = write_recipe(tmp_path, table, columns=COLUMNS | {"reward": ["r1", "r2"]}, arms=[2, 1])
    assert trials_of(recipe)["reward"].tolist() == [20, 10, 20, 20, 10]
    assert '"r1" to 2' in notes_of(recipe)


def test_another_persons_trials_do_not_end_this_ones(tmp_path):
    table = pd.concat([LAB.assign(who=1), LAB.assign(who=2, t0=LAB["t0"] + 0.5)])
    recipe = write_recipe(tmp_path, table, columns=COLUMNS | {"stop_time": None}, where={"who": 1})
    assert trials_of(recipe)["stop_time"][:4].tolist() == LAB["t0"][1:].tolist()


def test_times_left_in_milliseconds_are_named_whatever_they_are_called(tmp_path):
    table = IN_MS.assign(
        go=IN_MS["t0"] + 500, pokes=[str([t + 7, t + 9]) for t in IN_MS["t0"]], n=range(1, 6)
    )
    assert "clock: go, pokes." in notes_of(write_recipe(tmp_path, table, time_unit="ms"))
    listed = write_recipe(tmp_path, table, time_unit="ms", times=["go", "pokes"])
    assert "look like times" not in notes_of(listed)


@pytest.mark.parametrize(
    ("table", "keys", "remark"),
    [
        (IN_MS, {}, "set trials.time_unit: ms"),
        (LAB, {"arms": ["left", "right", "up"]}, "no trial chose up"),
        (LAB, {"where": {"side": ["left", "rihgt"]}}, 'rihgt in "side", which no row holds'),
        (LAB.assign(go=0.5), {"times": ["go"]}, "list it under trials.relative_to_start"),
        (LAB.assign(go=LAB["t0"] + 1), {"relative_to_start": ["go"]}, "Take it out of"),
        (LAB.assign(go=[1, 1, -1, 1, 1]), {"relative_to_start": ["go"]}, "negative in 1 row (4)"),
    ],
)
def test_a_likely_slip_is_remarked_on(tmp_path, table, keys, remark):
    assert remark in notes_of(write_recipe(tmp_path, table, **keys))
    assert remark not in notes_of(write_recipe(tmp_path))


@pytest.mark.parametrize("time_unit", ["s", "ms"])
@pytest.mark.parametrize(("behavior", "ephys"), [(1, 1), (1e3, 1), (1e3, 1e3), (1, 30_000)])
def test_pulses_in_any_usual_unit_give_the_same_times(tmp_path, time_unit, behavior, ephys):
    pulses = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 25))
    np.savetxt(tmp_path / "pulses.csv", pulses * behavior)
    np.save(tmp_path / "pulses.npy", (pulses + 0.05) * ephys)
    top = {
        "spikes": [sorter(tmp_path / "phy", 30)],
        "sync": {"behavior": "pulses.csv", "ephys": "pulses.npy"},
    }
    recipe = write_recipe(
        tmp_path, LAB if time_unit == "s" else IN_MS, top=top, time_unit=time_unit
    )
    assert_allclose(trials_of(recipe)["start_time"], LAB["t0"] + 0.05, atol=1e-6)
    assert ("ephys pulses fit only as" in notes_of(recipe)) == (ephys != 1)


def test_a_stated_unit_of_pulses_is_never_overruled(tmp_path):
    np.save(tmp_path / "p.npy", np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 25)))
    sync = {"behavior": {"file": "p.npy", "time_unit": "ms"}, "ephys": "p.npy"}
    top = {"spikes": [sorter(tmp_path / "phy", 30)], "sync": sync}
    assert "a unit is wrong" in refusal(write_recipe(tmp_path, top=top))


def test_a_probe_that_stops_early_is_not_taken_for_silent(tmp_path):
    short = {"path": sorter(tmp_path / "b", 14), "options": {"remove_empty_units": True}}
    plan = planned(write_recipe(tmp_path, top={"spikes": [sorter(tmp_path / "a", 30), short]}))
    assert plan.probes[1].observed.tolist() == [[0, 14]]
    assert "leaves 3 of the 5 trials without any" in " ".join(plan.notes)


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("gbk", "左,右,正确"),
        ("cp932", "左,右,練習"),
        ("cp1251", "лево,право,да"),
        ("cp1250", "lewo,łódź,żółty"),
        ("cp1252", "à,été,5\N{NO-BREAK SPACE}€,“A”,µs,Größe"),
        ("cp949", "왼쪽,오른쪽,연습 시행,정답,보상"),
    ],
)
def test_a_few_words_are_read_in_their_own_script(page, text):
    assert decode(text.encode(page), "t.csv")[0] == text


def test_words_that_fit_two_scripts_are_refused_unless_the_recipe_holds_one():
    with pytest.raises(InputError, match='"왼쪽" in cp949'):
        decode("왼쪽".encode("cp949"), "t.csv")
    assert decode("왼쪽".encode("cp949"), "t.csv", expected=["왼쪽"])[0] == "왼쪽"
