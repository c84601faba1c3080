"""Adding results to an open HDF5 file.

pynwb's own append retypes an older file's tables and raises its NWB version. So a result is built
with pynwb in memory and copied in with h5py, which touches nothing else.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import h5py
import numpy as np
from hdmf.common import DynamicTable

from nwb_explore.extension.build import result_container
from nwb_explore.extension.output import blank_nwbfile, in_memory, specifications
from nwb_explore.spec import FORMAT_VERSION, NAMESPACE
from nwb_explore.storage.reading.nodes import attribute

from .record import Record


@contextmanager
def staged(records: Sequence[Record], n_trials: int | None) -> Iterator[h5py.Group]:
    """Write results to memory, and yield the group that holds them."""
    nwbfile, trials = blank_nwbfile(), None
    if n_trials:
        trials = DynamicTable(name="trials", description="A stand-in.", id=np.arange(n_trials))
        nwbfile.add_acquisition(trials)
    for record in records:
        nwbfile.add_analysis(result_container(record, trials))
    with in_memory(nwbfile) as file:
        yield file["analysis"]


def graft(result: h5py.Group, file: h5py.File, trials_path: str) -> None:
    """Copy one staged result into a file, in place of any result of that name."""
    file.require_group("analysis")
    if result.name in file:
        del file[result.name]
    file.copy(result, result.name)
    # References are copied as null, and must be pointed again.
    for table in file[result.name].values():
        if "colnames" not in table.attrs:
            continue
        for name, column in table.items():
            if "table" in column.attrs:
                column.attrs["table"] = file[trials_path].ref
            if "target" in column.attrs:
                column.attrs["target"] = table[name.removesuffix("_index")].ref
    if attribute(file, "nwb_version").removeprefix("NWB-").startswith("2.0"):
        _conform_to_old_core(file[result.name])
    _cache_schema(file)


def _conform_to_old_core(result: h5py.Group) -> None:
    """Before NWB 2.1 the table types were core's own, with ASCII column names and a ``help``."""
    members: list[h5py.HLObject] = [result]
    result.visititems(lambda _, item: members.append(item))
    for item in members:
        if "neurodata_type" in item.attrs:
            item.attrs["help"] = item.attrs["neurodata_type"]
            if item.attrs["namespace"] == "hdmf-common":
                item.attrs["namespace"] = "core"
        if "colnames" in item.attrs:
            names = [name.encode() for name in item.attrs["colnames"]]
            item.attrs["colnames"] = np.array(names, dtype=bytes)


def _cache_schema(file: h5py.File) -> None:
    if ".specloc" in file.attrs:
        cached = file[file.attrs[".specloc"]]
    else:
        cached = file.require_group("specifications")
        file.attrs[".specloc"] = cached.ref
    # A file that caches no core schema needs one beside ours, or ours could not be loaded.
    needed = [] if "core" in cached else ["core", "hdmf-common"]
    for name in [*needed, f"{NAMESPACE}/{FORMAT_VERSION}"]:
        if name not in cached:
            cached.copy(specifications()[name], name)
