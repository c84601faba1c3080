"""Nelder and Mead's search in the unit cube, which takes the same path on every processor.

SciPy's orders tied corners with an unstable sort, and a likelihood that is flat between jumps is
full of ties. This one uses plain floats and a stable sort.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

Point = list[float]

_MOST_MOVES = 1000
_NARROWEST = 1e-3


class Corner(NamedTuple):
    """A point, and the objective there."""

    height: float
    point: Point


def climb(
    objective: Callable[[Point], float], start: Sequence[float], step: float, tolerance: float
) -> tuple[Corner, bool]:
    """The highest corner found from a simplex with edges of ``step``, and whether it settled.

    It has settled when its corners differ by less than ``tolerance`` in height, or straddle a jump
    that is narrower than any parameter is known.
    """

    def corner(point: Sequence[float]) -> Corner:
        inside = [min(max(x, 0.0), 1.0) for x in point]
        return Corner(objective(inside), inside)

    def toward(origin: Point, target: Point, share: float) -> Corner:
        return corner([a + share * (b - a) for a, b in zip(origin, target, strict=True)])

    corners = [corner(start)]
    for axis, x in enumerate(start):
        corners.append(
            corner([*start[:axis], x + (step if x < 0.5 else -step), *start[axis + 1 :]])
        )
    for _ in range(_MOST_MOVES):
        corners.sort(key=lambda each: -each.height)
        best, worst = corners[0], corners[-1]
        if best.height - worst.height < tolerance or _width(corners) < _NARROWEST:
            return best, True
        others = [each.point for each in corners[:-1]]
        center = [sum(axis) / len(others) for axis in zip(*others, strict=True)]
        reflected = toward(center, worst.point, -1.0)
        if reflected.height > best.height:
            expanded = toward(center, worst.point, -2.0)
            corners[-1] = expanded if expanded.height > reflected.height else reflected
        elif reflected.height > corners[-2].height:
            corners[-1] = reflected
        else:
            contracted = toward(
                center, worst.point, -0.5 if reflected.height > worst.height else 0.5
            )
            if contracted.height > max(reflected.height, worst.height):
                corners[-1] = contracted
            else:
                corners[1:] = [toward(best.point, each.point, 0.5) for each in corners[1:]]
    return max(corners, key=lambda each: each.height), False


def _width(corners: list[Corner]) -> float:
    return max(max(axis) - min(axis) for axis in zip(*(c.point for c in corners), strict=True))
