import numpy as np
import pytest

from nwb_explore.errors import InputError

COLORS = ["color_1", "color_2", "color_3"]


def in_degrees(trials, recipe):
    trials[[*COLORS, "template"]] = np.degrees(trials[[*COLORS, "template"]])


def test_degrees_are_refused_unless_the_recipe_says_so(recording):
    with pytest.raises(InputError, match="angle_unit"):
        recording(in_degrees, n_trials=40, fit=False, on_disk=True)

    def declared(trials, recipe):
        in_degrees(trials, recipe)
        recipe["angle_unit"] = "deg"

    session, lab = recording(declared, n_trials=40, fit=False, on_disk=True)
    expected = np.radians(lab.tables["trials.csv"][COLORS])
    np.testing.assert_allclose(np.stack(session.trials["stimulus_colors"]), expected)


def test_all_contradictions_are_reported_together(recording):
    def spoil(trials, recipe):
        trials.loc[3, f"color_{trials.loc[3, 'target']}"] = np.nan
        trials.loc[5, "location_1"] = trials.loc[5, "location_2"]
        trials.loc[7, "template"] += 0.5
        trials.loc[9, "drops"] = 13
        trials.loc[11, "radius_2"] = np.nan

    with pytest.raises(InputError) as caught:
        recording(spoil, n_trials=40, fit=False, on_disk=True)
    problems = ["has no color", "share a location", "inside a block", "less than the", "no value"]
    for problem in problems:
        assert sum(problem in fault and "1 row" in fault for fault in caught.value.faults) == 1


def test_arms_must_match_the_stimuli(recording):
    with pytest.raises(InputError, match="3 columns, but choice has 4 arms"):
        recording(
            lambda trials, recipe: recipe["arms"].append(4), n_trials=40, fit=False, on_disk=True
        )
