"""A parameter outside its range is refused by name."""

import numpy as np
import pytest
from support.bandit_sessions import bandit_session

from nwb_explore import analyses
from nwb_explore.errors import InputError


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("hmm", "n_starts", 0),
        ("hmm_checks", "n_bootstraps", 0),
        ("switching", "max_components", 1),
        ("switching", "n_permutations", 0),
        ("switching", "win_above", np.nan),
        ("delta_rule", "initial_value", np.inf),
        ("kalman", "n_starts", 0),
        ("choice_models", "initial_value", np.nan),
    ],
)
def test_a_parameter_outside_its_range_is_named(name, option, value):
    with pytest.raises(InputError, match=f"{option} is"):
        getattr(analyses, name)(bandit_session([0, 1, 1], [1, 0, 1]), **{option: value})
