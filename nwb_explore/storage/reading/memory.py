"""A pynwb file that is still in memory, seen as h5py would show it once written.

One reader then serves files on disk, on a server and in memory.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import h5py
import numpy as np
from hdmf.container import AbstractContainer, Data
from hdmf.data_utils import DataIO
from hdmf.query import ReferenceResolver
from pynwb import NWBFile, TimeSeries


class _Dataset:
    def __init__(self, name: str, data: Any, attrs: Mapping[str, Any] | None = None) -> None:
        data = data.data if isinstance(data, DataIO) else data
        if isinstance(data, datetime):
            data = data.isoformat()
        if _holds_references(data):
            data = np.empty(len(data), h5py.ref_dtype)
        self.name, self.attrs, self._data = name, attrs or {}, data
        self.shape: tuple[int, ...]
        if isinstance(data, list) and name.endswith("/units/spike_times"):
            # `add_unit` keeps millions of times in a list, too slow to convert just to count them.
            self.shape, self.dtype = (len(data),), np.dtype(float)
        else:
            self._data = data if hasattr(data, "dtype") else np.asarray(data)
            self.shape, self.dtype = self._data.shape, self._data.dtype
        self.size, self.ndim = int(np.prod(self.shape)), len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(self._data, list):
            if isinstance(key, slice):
                return np.array(self._data[key], dtype=float)
            self._data = np.array(self._data, dtype=float)
        return np.array(self._data[key])


def _holds_references(data: Any) -> bool:
    if isinstance(data, ReferenceResolver):  # how hdmf wraps those that it read from a file
        return True
    first = data[0] if isinstance(data, list | tuple) and data else None
    return any(
        isinstance(item, AbstractContainer)
        for item in (first if isinstance(first, tuple) else [first])
    )


class _Group(Mapping[str, Any]):
    def __init__(
        self, name: str, members: Mapping[str, Any], attrs: Mapping[str, Any] | None = None
    ) -> None:
        self.name, self.attrs = name, attrs or {}
        self._members = {key: member for key, member in members.items() if member is not None}

    def __getitem__(self, path: str) -> Any:
        first, _, rest = path.strip("/").partition("/")
        node = _view(f"{self.name}/{first}", self._members[first])
        return node[rest] if rest else node

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def _view(name: str, item: Any) -> Any:
    if isinstance(item, _Dataset):
        return item
    if isinstance(item, Mapping):
        return _Group(name, item)
    if not isinstance(item, AbstractContainer):
        return _Dataset(name, item)
    attrs = {key: value for key, value in item.fields.items() if value is not None}
    attrs["neurodata_type"] = getattr(item, "neurodata_type", item.data_type)
    if isinstance(item, Data):
        return _Dataset(name, item.data, attrs)
    members: dict[str, Any] = {
        key: value for key, value in attrs.items() if isinstance(value, str | datetime)
    }
    members |= {child.name: child for child in item.children}
    if isinstance(item, TimeSeries):
        members["data"] = _Dataset(f"{name}/data", item.data, attrs)
        members["timestamps"] = item.timestamps
        if item.rate is not None:
            members["starting_time"] = _Dataset(name, item.starting_time or 0.0, attrs)
    elif "notes" in attrs:
        members["notes"] = attrs["notes"]
    if hasattr(item, "colnames"):
        attrs["colnames"] = item.colnames
    return _Group(name, members, attrs)


def view(nwbfile: NWBFile) -> _Group:
    """The file's root group, as it stands now."""
    named = {name: getattr(nwbfile, name) for name in ("trials", "epochs", "invalid_times")}
    general = {name: getattr(nwbfile, name) for name in ("subject", "session_id")}
    top = ("identifier", "session_description", "session_start_time", "timestamps_reference_time")
    return _Group(
        "",
        {
            **{name: getattr(nwbfile, name) for name in top},
            **{
                name: getattr(nwbfile, name)
                for name in ("units", "analysis", "acquisition", "processing")
            },
            "intervals": {**nwbfile.intervals, **{k: v for k, v in named.items() if v is not None}},
            "general": {
                **general,
                **nwbfile.lab_meta_data,
                "extracellular_ephys": {"electrodes": nwbfile.electrodes},
            },
        },
    )
