"""Spike counts in bins that may overlap."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nwb_explore.errors import InputError
from nwb_explore.models._types import Floats
from nwb_explore.models.spikes.binning import bin_edges

from .selection import Selection

_MOST_PARTS = 10


def sliding_counts(
    chosen: Selection,
    align: str,
    window: tuple[float, float],
    bin_size: float | None,
    step: float | None,
    *,
    keep_missing: bool = False,
) -> tuple[Floats, Floats]:
    """`Selection.counts` in bins that start every ``step`` seconds, and the bins' centers."""
    bin_edges(window, bin_size)
    width, stride, part = 1, 1, bin_size
    if step is not None:
        if bin_size is None or not 0 < step < math.inf:
            raise InputError(f"step is {step}. It must be above 0, and needs a bin_size.")
        parts = np.arange(1, _MOST_PARTS + 1) * bin_size / step
        whole = np.flatnonzero(np.isclose(parts, parts.round(), atol=0))
        if not len(whole):
            raise InputError(
                f"step ({step}) and bin_size ({bin_size}) must be in a simple ratio, as 0.01 and "
                "0.025 are."
            )
        width, stride = round(parts[whole[0]]), int(whole[0]) + 1
        part = step / stride
    edges = bin_edges(window, part)
    counts = chosen.counts(align, window, part, keep_missing=keep_missing)
    centers = (edges[:-width] + edges[width:]).round(12) / 2
    return sliding_window_view(counts, width, axis=1)[:, ::stride].sum(axis=-1), centers[::stride]
