import pytest

import nwb_explore as nx
from nwb_explore.errors import InputError


def test_the_same_recording_twice_is_refused(sided):
    session = sided(0)
    with pytest.raises(InputError, match="given twice"):
        nx.analyses.population_mds([session, session], label="side")


@pytest.mark.parametrize("name", ["n_dimensions", "max_iter"])
def test_a_value_out_of_range_is_named(sided, name):
    with pytest.raises(InputError, match=f"{name} is 0"):
        nx.analyses.population_mds([sided(0)], label="side", **{name: 0})
