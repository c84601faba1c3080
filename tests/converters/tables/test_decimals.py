import pytest

from nwb_explore import InputError
from nwb_explore.converters.tables.decimals import settle


def test_points_between_semicolons_may_group_thousands_and_are_not_guessed():
    times = {"start": ["28.338", "38.744"]}
    with pytest.raises(InputError, match=r"may mean 28\.338 or 28338"):
        settle(times, "trials.csv", None, ";")
    assert settle(times, "trials.csv", None, ",") == {"start": "point"}
    assert settle(times, "trials.csv", "comma", ";") == {"start": "comma"}
    assert settle(times | {"rt": ["0.412"]}, "trials.csv", None, ";")["start"] == "point"
