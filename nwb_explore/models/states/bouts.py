"""Where each trial stands relative to the bouts of exploration around it."""

from dataclasses import dataclass

import numpy as np

from nwb_explore.models._types import Bools, Floats


@dataclass(frozen=True)
class Bouts:
    """One entry for each choice, and NaN where there is no such bout in the same block."""

    within: Floats  # of explore trials: the position in their bout, from 1
    since: Floats  # of exploit trials: 1 just after a bout
    until: Floats  # of exploit trials: 1 just before a bout


def locate(explore: Bools, restarts: Bools) -> Bouts:
    """Locate consecutive choices. ``restarts`` marks the first of each block."""
    rows = np.arange(len(explore))
    block = np.cumsum(restarts)
    opens = np.r_[True, (explore[1:] != explore[:-1]) | (block[1:] != block[:-1])][: len(rows)]
    first = np.flatnonzero(opens)
    run = np.cumsum(opens) - 1
    last = np.r_[first[1:], len(rows)] - 1
    follows = np.diff(block[first], prepend=-1) == 0
    precedes = np.diff(block[first], append=-1) == 0
    position = rows - first[run] + 1.0
    return Bouts(
        within=np.where(explore, position, np.nan),
        since=np.where(~explore & follows[run], position, np.nan),
        until=np.where(~explore & precedes[run], last[run] - rows + 1.0, np.nan),
    )
