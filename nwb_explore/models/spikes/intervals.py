"""Which time bins were observed."""

import numpy as np

from nwb_explore.models._types import Bools, Floats

from .binning import edge_tolerance


def merge_intervals(intervals: Floats) -> Floats:
    """Sorted, disjoint intervals that cover the same time. Those with a NaN end cover none."""
    kept = intervals[intervals[:, 0] <= intervals[:, 1]]
    if not len(kept):
        return kept
    kept = kept[np.argsort(kept[:, 0], kind="stable")]
    reach = np.maximum.accumulate(kept[:, 1])
    opens = np.r_[True, kept[1:, 0] > reach[:-1] + 1e-9]
    return np.c_[kept[opens, 0], reach[np.r_[opens[1:], True]]]


def bins_within(intervals: Floats, events: Floats, edges: Floats) -> Bools:
    """Trials x bins: whether each bin lies wholly inside the intervals."""
    merged, starts, stops = _prepared(intervals, events, edges)
    return (
        stops <= np.r_[-np.inf, merged[:, 1]][np.searchsorted(merged[:, 0], starts, side="right")]
    )


def bins_touching(intervals: Floats, events: Floats, edges: Floats) -> Bools:
    """Trials x bins: whether each bin overlaps any of the intervals."""
    merged, starts, stops = _prepared(intervals, events, edges)
    return starts < np.r_[-np.inf, merged[:, 1]][np.searchsorted(merged[:, 0], stops)]


def _prepared(intervals: Floats, events: Floats, edges: Floats) -> tuple[Floats, Floats, Floats]:
    times, slack = events[:, None] + edges, edge_tolerance(events)[:, None]
    return merge_intervals(intervals), times[:, :-1] + slack, times[:, 1:] - slack
