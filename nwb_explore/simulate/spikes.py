"""Poisson spikes from piecewise-constant rates."""

import numpy as np

from nwb_explore.models._types import Floats


def poisson_spikes(edges: Floats, rates: Floats, rng: np.random.Generator) -> list[Floats]:
    """One sorted array of spike times for each unit.

    ``rates`` is segments x units, in spikes per second, and counts as zero where it is negative.
    ``edges`` ascend, and are one longer than the segments.
    """
    starts, widths = edges[:-1], np.diff(edges)
    trains = []
    for rate in rates.T:
        segment = np.repeat(np.arange(len(widths)), rng.poisson(np.maximum(rate, 0) * widths))
        trains.append(np.sort(starts[segment] + widths[segment] * rng.random(len(segment))))
    return trains
