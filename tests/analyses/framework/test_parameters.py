from collections.abc import Sequence
from typing import Annotated, Literal

import pytest
from annotated_types import Ge

from nwb_explore.analyses.framework.parameters import Parameters
from nwb_explore.analyses.framework.ranges import Positive, SameAs, Window
from nwb_explore.errors import InputError


def example(
    session,
    *,
    n_folds: Annotated[int, Ge(2)] = 5,
    width: Positive | None = None,
    window: Window = (0, 1),
    where: Sequence[str] = (),
    decoder: Annotated[Literal["a", "b"] | None, SameAs("classifier")] = None,
    classifier: Literal["a", "b"] = "a",
): ...


complete = Parameters("example", example).complete


@pytest.mark.parametrize(
    ("given", "rule"),
    [
        ({"n_folds": 1}, "at least 2"),
        ({"width": 0}, "above 0"),
        ({"width": float("nan")}, "finite"),
        ({"width": float("inf")}, "finite"),
        ({"window": (1, 1)}, "must start before it ends"),
    ],
)
def test_a_value_outside_its_range_is_named_with_its_rule(given, rule):
    with pytest.raises(InputError, match=f"example: {next(iter(given))} is .*{rule}"):
        complete(given)


def test_every_fault_is_given_at_once():
    with pytest.raises(InputError) as raised:
        complete({"n_folds": 1, "width": -1, "widht": 1})
    assert len(raised.value.faults) == 3


def test_a_value_under_a_second_name_is_stored_under_the_first():
    assert complete({"decoder": "b"}) == complete({"classifier": "b"}) != complete({})
    assert "decoder" not in complete({"decoder": "b"})
    with pytest.raises(InputError, match="are the same"):
        complete({"decoder": "b", "classifier": "a"})
