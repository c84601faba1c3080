import numpy as np
import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError


def test_a_short_recording_and_a_rare_class_are_left_out_and_said(day, sided):
    side = np.random.default_rng(0).choice(["L", "R"], 100).astype(object)
    side[7] = "up"
    sessions = [sided(0, n_trials=12), day(1, {"side": side}, np.full((100, 2), 20.0))]
    result = nx.analyses.population_pca(sessions, label="side", window=(0, 1))
    assert result.exclusions[["kind", "row", "source"]].to_numpy().tolist() == [
        ["recording", 0, 0],
        ["trial", 7, 1],
    ]
    assert result.summary["n_units"] == 2
    assert len(result.warnings) == 2


@pytest.mark.parametrize("option", [{"n_bootstraps": 1}, {"min_trials": 0}, {"label_bins": 65}])
def test_a_value_out_of_range_is_named(sided, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} is"):
        nx.analyses.population_pca([sided(0)], label="side", **option)
