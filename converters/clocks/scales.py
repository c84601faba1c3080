"""The units of two pulse trains, where the recipe does not give them."""

from collections.abc import Collection

import numpy as np

from nwb_explore.tasks.layouts.layout import UNITS_PER_SECOND

from .matching import Times
from .overlap import Range
from .sync import Sync

_NAMES = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds"}


def in_seconds(
    sync: Sync,
    behavior: Times,
    ephys: Times,
    time_unit: str,
    spikes: Range | None,
    sampling_frequencies: Collection[float],
) -> tuple[Times, Times, list[str]]:
    """Give both trains in seconds, with a note for each whose unit is not the usual one.

    Two trains in the same wrong unit still pair up, with an offset a thousand times too large. So
    the ephys unit is told from the spikes, and only then the behavior's from the intervals.
    """
    usual = {"behavior": UNITS_PER_SECOND[time_unit], "ephys": 1.0}
    found = {"behavior": sync.behavior.units_per_second, "ephys": sync.ephys.units_per_second}
    unstated = [side for side, scale in found.items() if scale is None]
    if found["ephys"] is None and spikes:
        fitting = [s for s in {*_NAMES, *sampling_frequencies} if _spans(ephys / s, spikes)]
        found["ephys"] = fitting[0] if len(fitting) == 1 else None
    if found["behavior"] is None and found["ephys"] and min(len(behavior), len(ephys)) > 1:
        ratio = np.median(np.diff(behavior)) / np.median(np.diff(ephys / found["ephys"]))
        found["behavior"] = next((s for s in _NAMES if 1 / 3 < ratio / s < 3), None)
    scales = {side: found[side] or usual[side] for side in found}
    notes = [
        f"sync: the {side} pulses fit only as "
        f"{_NAMES.get(scales[side], f'sample numbers at {scales[side]:g} Hz')}, and are read so."
        for side in unstated
        if scales[side] != usual[side]
    ]
    return behavior / scales["behavior"], ephys / scales["ephys"], notes


def _spans(pulses: Times, spikes: Range) -> bool:
    """Whether pulses run for about as long as the spikes, and at about the same time."""
    length = spikes[1] - spikes[0]
    within = spikes[0] - length <= pulses[0] and pulses[-1] <= spikes[1] + length
    return bool(within and pulses[-1] - pulses[0] > length / 3)
