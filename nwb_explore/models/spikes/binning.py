"""The one rule for counting spikes in bins."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nwb_explore.errors import InputError
from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Floats

_MAX_COUNTS = 4_000_000_000


def bin_edges(window: tuple[float, float], bin_size: float | None = None) -> Floats:
    """Edges, relative to the event, of the whole bins that fit in a window.

    Without ``bin_size`` the window is one bin. A remainder shorter than a bin is not counted.
    """
    low, high = window
    if not (np.isfinite(low) and np.isfinite(high) and low < high):
        raise InputError(
            f"The window {low} to {high} is empty. Give its start, then its end, in seconds."
        )
    if bin_size is None:
        return np.array([low, high], dtype=float)
    n_bins = np.floor((high - low) / bin_size + 1e-9) if bin_size > 0 else 0
    if not 1 <= n_bins <= 1e8:
        raise InputError(
            f"bin_size {bin_size} does not suit the window {low} to {high}. Both are in seconds, "
            "and at least one bin must fit."
        )
    return low + bin_size * np.arange(int(n_bins) + 1, dtype=float)


def edge_tolerance(times: Floats) -> Floats:
    """How far rounding can move an edge that is computed from these times."""
    return np.maximum(1e-9, 4 * np.spacing(np.abs(times)))


def bin_spikes(
    spike_times: Sequence[ArrayLike],
    event_times: ArrayLike,
    window: tuple[float, float] = (-0.5, 0.5),
    bin_size: float | None = 0.02,
) -> NDArray[np.int32]:
    """Count each unit's spikes around each event.

    Bins are half open, so a spike on an edge belongs to the later bin. Spikes and events often lie
    on one sampling grid, where rounding would otherwise decide; a spike within a nanosecond of an
    edge is taken to be on it.

    Parameters
    ----------
    spike_times
        One array of seconds for each unit, in any order.
    event_times
        One time for each trial, in any order. Windows may overlap.
    window
        Start and end, in seconds from the event.
    bin_size
        Seconds; ``None`` makes the window one bin. A remainder shorter than a bin is not counted.

    Returns
    -------
    ndarray
        Counts, trials x bins x units.

    Examples
    --------
    >>> bin_spikes([[0.1, 0.5, 0.7]], [0.0], window=(0, 1), bin_size=0.5).ravel().tolist()
    [1, 2]
    """
    events = np.asarray(event_times, dtype=float)
    if events.ndim != 1 or not np.isfinite(events).all():
        raise InputError(
            "event_times must hold one finite time for each trial. Leave out trials without the "
            "event: they have no counts, which is not the same as counts of zero."
        )
    edges = bin_edges(window, bin_size)
    shape = (len(events), len(edges) - 1, len(spike_times))
    if shape[0] * shape[1] * shape[2] > _MAX_COUNTS:
        raise InputError(
            f"{shape[0]:,} trials x {shape[1]:,} bins x {shape[2]:,} units is too many counts. "
            "Check that window and bin_size are in seconds."
        )
    origins = events - edge_tolerance(events)
    # Each unit's counts lie together in memory, so that filling them stays in the cache.
    counts = np.zeros((shape[2], *shape[:2]), dtype=np.int32)
    for unit, times in enumerate(spike_times):
        _count(_ascending(times, unit), origins, edges, counts[unit])
    return counts.transpose(1, 2, 0)


def _ascending(spike_times: ArrayLike, unit: int) -> Floats:
    times = np.asarray(spike_times, dtype=float)
    if times.ndim != 1:
        raise InputError("spike_times must be a list with one flat array of times for each unit.")
    if not _is_ascending(times):
        times = np.sort(times)
    if len(times) and np.isnan(times[-1]):
        raise InputError(f"Unit {unit} has spike times that are NaN. Remove them.")
    return times


@kernel
def _is_ascending(times: Floats) -> bool:
    in_order = 0
    for i in range(len(times) - 1):
        in_order += times[i] <= times[i + 1]
    return in_order >= len(times) - 1


@kernel
def _count(times: Floats, origins: Floats, edges: Floats, counts: NDArray[np.int32]) -> None:
    n_bins = len(edges) - 1
    per_second = n_bins / (edges[-1] - edges[0])
    spike = 0
    for trial in range(len(origins)):
        start, stop = origins[trial] + edges[0], origins[trial] + edges[-1]
        if spike and times[spike - 1] >= start:
            spike = 0
        # Events usually ascend, so gallop from the last spike before bisecting.
        stride = 8
        while spike + stride < len(times) and times[spike + stride] < start:
            spike += stride
            stride *= 2
        end = min(spike + stride, len(times))
        while spike < end:
            middle = (spike + end) >> 1
            early = times[middle] < start
            spike = middle + 1 if early else spike
            end = end if early else middle
        while spike < len(times) and times[spike] < stop:
            counts[trial, min(int((times[spike] - start) * per_second), n_bins - 1)] += 1
            spike += 1
