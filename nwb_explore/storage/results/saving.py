"""Saving results into a file on disk, or into a pynwb file in memory."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py

from nwb_explore.errors import InputError
from nwb_explore.extension.build import result_container
from nwb_explore.storage.reading.memory import view
from nwb_explore.storage.reading.nodes import Node, reading
from nwb_explore.storage.writing.transaction import Commit, update

from .graft import graft, staged
from .record import Record, content_digest
from .stored import Changes, plan, read_result


def save_in_file(
    path: Path,
    records: Sequence[Record],
    prerequisites: Sequence[Record],
    *,
    trials_path: str,
    overwrite: bool,
    guard: Callable[[Node], None],
    commit: Commit = update,
) -> Changes:
    """Save by one transaction. ``guard`` sees the file once no other writer can change it."""
    done: list[Changes] = []

    def change(file: h5py.File) -> None:
        with reading(str(path), "what it already holds"):
            guard(file)
            changes = plan(file, records, prerequisites, str(path), overwrite=overwrite)
            n_trials = len(file[f"{trials_path}/id"]) if trials_path in file else 0
        with staged(changes.write, n_trials) as results, reading(str(path), "/analysis"):
            for result in results.values():
                graft(result, file, trials_path)
            for name, why in changes.stale.items():
                file[f"analysis/{name}"].attrs["stale"] = why
        done.append(changes)

    def check(file: h5py.File) -> None:
        for record in done[-1].write:
            with reading(str(path), "/analysis"):
                read_back = read_result(file, record.name)
            if content_digest(read_back) != record.digest:
                raise OSError(f'"{record.name}" does not read back as it was written')

    commit(path, change, check)
    return done[-1]


def save_in_memory(
    nwbfile: Any,
    records: Sequence[Record],
    prerequisites: Sequence[Record],
    *,
    trials_path: str,
    overwrite: bool,
) -> Changes:
    """Add results to an NWBFile, which its owner then writes."""
    changes = plan(view(nwbfile), records, prerequisites, "The NWBFile", overwrite=overwrite)
    name = trials_path.rsplit("/", 1)[-1]
    tables = [
        item for item in nwbfile.all_children() if item.name == name and hasattr(item, "colnames")
    ]
    trials = nwbfile.trials if trials_path == "intervals/trials" else tables[0]
    replaced = [r.name for r in changes.write if r.name in nwbfile.analysis]
    if any(nwbfile.analysis[name].container_source for name in (*replaced, *changes.stale)):
        raise InputError(
            "pynwb cannot replace a result that is already on disk. Open the file by its path, "
            "or save under another name."
        )
    for container in [result_container(record, trials) for record in changes.write]:
        if container.name in replaced:
            nwbfile.analysis.pop(container.name).reset_parent()
        nwbfile.add_analysis(container)
    for name, why in changes.stale.items():
        nwbfile.analysis[name].stale = why
    return changes
