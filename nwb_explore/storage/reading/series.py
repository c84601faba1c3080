"""Reading continuous signals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nwb_explore.errors import UnsuitableError, listing, options

from .diagnosis import MalformedError
from .nodes import Node, attribute, check_size, is_group

_COLUMNS = "Columns: "  # how the converter's comments name the channels
_MAX_DEPTH = 3
_MAX_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Series:
    """A TimeSeries: ``data`` has a row for each of ``times``, and is in ``unit``."""

    name: str
    times: NDArray[np.float64]
    data: NDArray[np.float64]
    unit: str
    channels: tuple[str, ...]


def series_paths(root: Node) -> list[str]:
    """The path of every TimeSeries in acquisition and processing."""
    return [
        path
        for top in ("acquisition", "processing")
        if top in root
        for path in _walk(root[top], top, _MAX_DEPTH)
    ]


def _walk(group: Node, path: str, depth: int) -> Iterator[str]:
    if "data" in group and ("timestamps" in group or "starting_time" in group):
        yield path
    elif depth and "colnames" not in group.attrs:
        for name, member in group.items():
            if is_group(member):
                yield from _walk(member, f"{path}/{name}", depth - 1)


def read_series(root: Node, name: str, origin: str) -> Series:
    """A series by its name or its path, with the file's conversion and offset applied."""
    paths = series_paths(root)
    found = [path for path in paths if f"/{path}".endswith(f"/{name.strip('/')}")]
    if len(found) > 1:
        raise UnsuitableError(
            f'{origin} has several series "{name}". Give one of: {listing(found)}.'
        )
    if not found:
        known = [path.rsplit("/", 1)[1] for path in paths]
        raise UnsuitableError(f'{origin} has no time series "{name}". {options(name, known)}')
    group = root[found[0]]
    stored = group["data"]
    check_size(stored, 8 * int(stored.size), _MAX_BYTES)
    data = np.asarray(stored[()], dtype=float) * float(stored.attrs.get("conversion", 1.0))
    if "channel_conversion" in group:
        data *= np.asarray(group["channel_conversion"][()])
    data += float(stored.attrs.get("offset", 0.0))
    if "timestamps" in group:
        if len(group["timestamps"]) != len(data):
            raise MalformedError(
                f"it has {len(group['timestamps'])} timestamps for {len(data)} samples"
            )
        times = np.asarray(group["timestamps"][()], dtype=float)
    else:
        start = group["starting_time"]
        times = float(start[()]) + np.arange(len(data)) / float(start.attrs["rate"])
    n_channels = int(np.prod(data.shape[1:]))
    comments = attribute(group, "comments")
    channels = comments.removeprefix(_COLUMNS).split(", ") if comments.startswith(_COLUMNS) else []
    names = channels if len(channels) == n_channels else map(str, range(n_channels))
    return Series(found[0], times, data, attribute(stored, "unit"), tuple(names))
