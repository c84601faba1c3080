"""What values a parameter may have, declared in its annotation and checked before any work.

Beside the names here, any constraint of ``annotated_types`` or pydantic will do, as in
``n_folds: Annotated[int, Ge(2)] = 5``.
"""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Gt, Le, Lt
from pydantic import AfterValidator, AllowInfNan

BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def _in_order(window: tuple[float, float]) -> tuple[float, float]:
    if not window[0] < window[1]:
        raise ValueError("That window is empty: it must start before it ends")
    return window


AtLeastOne = Annotated[int, Ge(1)]
AtLeastTwo = Annotated[int, Ge(2)]
Finite = Annotated[float, AllowInfNan(False)]
Positive = Annotated[float, AllowInfNan(False), Gt(0)]
NotNegative = Annotated[float, AllowInfNan(False), Ge(0)]
Fraction = Annotated[float, Ge(0), Le(1)]
PositiveFraction = Annotated[float, Gt(0), Le(1)]
OpenFraction = Annotated[float, Gt(0), Lt(1)]
Window = Annotated[tuple[Finite, Finite], AfterValidator(_in_order)]


@dataclass(frozen=True)
class SameAs:
    """Marks a parameter as another name for an older one, under whose name the value is stored."""

    name: str
