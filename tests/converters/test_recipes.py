"""A recipe means what it looks like, and its faults are explained."""

import pytest
from support.recipes import METADATA, planned, refusal, write_recipe

from nwb_explore.errors import InputError
from nwb_explore.tasks.layouts.subject import Subject

RECIPE = """\
task: bandit
session: {id: 007, description: no, start_time: 2024-03-01T09:00:00-05:00}
subject: {id: 1.10, species: Mus musculus, sex: F, age: P90D}
trials:
  file: trials.csv
  columns: {choice: on}
  arms: [no, 12:30]
"""


def typed(folder, text):
    (folder / "trials.csv").write_text("on,x\nno,1\n12:30,1\n")
    (folder / "session.yaml").write_text(text)
    return folder / "session.yaml"


def test_scalars_stay_as_they_were_typed(tmp_path):
    plan = planned(typed(tmp_path, RECIPE))
    assert (plan.metadata.session.id, plan.metadata.subject.id) == ("007", "1.10")
    assert plan.metadata.session.description == "no"
    assert plan.recording.behavior.arms == ("no", "12:30")
    assert plan.metadata.start.isoformat() == "2024-03-01T09:00:00-05:00"


def test_anchors_merges_and_bare_placeholders_work(tmp_path):
    text = RECIPE.replace("session: {id: 007,", "session: {<<: &ids {id: {x}},")
    plan = planned(typed(tmp_path, text.replace("id: 1.10,", "<<: *ids,")))
    assert (plan.metadata.session.id, plan.metadata.subject.id) == ("1", "1")


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(18)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "one YAML document"),
        ("- a\n- b", "one YAML document"),
        (RECIPE + "task: maze\n", 'line 8: "task" is given twice'),
        (RECIPE + "  time_units: ms\n", 'Did you mean "time_unit"?'),
        (RECIPE + "  time_unit: minutes\n", "trials.time_unit: found 'minutes'"),
        (RECIPE + "spikes: [{paht: x}]\n", 'spikes[0]: "paht" is not a key here. Did you mean'),
        (RECIPE + "movements: {file: x}\n", "a bandit task has no movements"),
        (RECIPE + "\tmissed: [x]\n", "Use spaces, not tabs"),
        (RECIPE + "  missed: [no]\n", "no is listed twice"),
        (RECIPE.replace("choice:", "choise:"), '"choise" is not a role'),
        (RECIPE.replace("{choice: on}", "{}"), "no column is given for choice"),
        (RECIPE.replace("choice: on", "choice: one"), 'no column "one"'),
        (RECIPE.replace("trials.csv", "trails.csv"), "no such file"),
        (RECIPE.replace("bandit", "bandits"), 'Did you mean "bandit"?'),
        (RECIPE.replace("007", '"{day}"'), '"{day}" in an id is not a column'),
        (RECIPE.replace("007", '"{on}"'), "Add it to trials.split_by"),
        (RECIPE.replace("2024-03-01T", "01/03/2024 "), "year, month, day"),
        (RECIPE.replace(", start_time: 2024-03-01T09:00:00-05:00", ""), "or as unknown"),
        (RECIPE.replace("007", "!!python/object/apply:os.getcwd []"), "is not allowed"),
        (BOMB, "expands to more than"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 50 + "]" * 50, "nested more than"),
        ("a: " + "[" * 50_000, "nest"),
        ("#" * 2_000_000, "over the limit"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_faulty_recipe_is_explained(tmp_path, text, words):
    assert words in refusal(typed(tmp_path, text))


@pytest.mark.parametrize(
    ("field", "given", "stored"),
    [
        ("species", "Mouse", "Mus musculus"),
        ("species", "rhesus macaque", "Macaca mulatta"),
        ("species", "homo Sapiens", "Homo sapiens"),
        ("species", "Tupaia belangeri", "Tupaia belangeri"),
        ("sex", "male", "M"),
        ("sex", "unknown", "U"),
        ("age", "12 weeks", "P12W"),
        ("age", "1 year, 6 months old", "P1Y6M"),
        ("age", "20-35 years", "P20Y/P35Y"),
        ("age", "18+ years", "P18Y/"),
        ("age", "P90", "P90D"),
        ("age", "P0D/", "P0D/"),
        ("weight", "23.5g", "23.5 g"),
    ],
)
def test_everyday_spellings_become_dandis_and_say_so(field, given, stored):
    subject, notes = Subject(**{field: given}).standardized("recipe")
    assert getattr(subject, field) == stored
    assert len(notes) == (given != stored)


@pytest.mark.parametrize(
    ("field", "given"),
    [
        ("species", "monkey"),
        ("species", "Macaque monkey"),
        ("age", "12"),
        ("age", "adult"),
        ("sex", "1"),
    ],
)
def test_vague_metadata_is_not_guessed(field, given):
    with pytest.raises(InputError, match=f"subject.{field}"):
        Subject(**{field: given}).standardized("recipe")


@pytest.mark.parametrize(
    ("keys", "stored", "noted"),
    [
        ({"start_time": "unknown"}, "1900-01-01T00:00:00+00:00", True),
        ({"start_time": "2024-03-01 9:00"}, "2024-03-01T09:00:00+00:00", True),
        (
            {"start_time": "2024/07/01", "timezone": "Europe/Paris"},
            "2024-07-01T00:00:00+02:00",
            False,
        ),
    ],
)
def test_a_start_that_is_filled_in_is_noted(tmp_path, keys, stored, noted):
    plan = planned(write_recipe(tmp_path, top={"session": METADATA["session"] | keys}))
    assert plan.metadata.start.isoformat() == stored
    assert any("start_time" in note for note in plan.notes) == noted
