"""The labels and metrics that Phy and Kilosort keep beside the spikes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.tasks.mapping.lab_table import Faults, squeeze

from ..tables import read_table

_ID = "cluster_id"
_SPELLINGS = {
    "clusterid": _ID,
    "kslabel": "KSLabel",
    "group": "group",
    "quality": "quality",
    "ch": "ch",
    "nspikes": "n_spikes",
}
_LARGEST_OTHER_TABLE = 5_000_000  # bytes; a larger one has a row for each spike, or sample


def read_cluster_tables(
    folder: Path, ids: NDArray[np.int64], counts: NDArray[np.int64], notes: list[str]
) -> pd.DataFrame:
    """Join every table of clusters in a folder, giving one row for each of ``ids``.

    Phy's ``group`` is named ``quality``, as in SpikeInterface, where ``group`` is the shank.
    """
    columns: dict[str, pd.Series] = {}
    listed: set[int] = set()
    faults = Faults()
    for path in _candidates(folder):
        with faults.gathered():
            table = _read(path, notes)
            listed.update(table.index)
            for name, cells in table.astype(object).reindex(ids).items():
                cells = cells.mask(cells == "")
                if name in columns:
                    _note_conflicts(path, columns[name], cells, notes)
                    cells = columns[name].where(columns[name].notna(), cells)
                columns[name] = cells
    faults.raise_any()
    if spare := sorted(listed.difference(ids.tolist())):
        notes.append(
            f"{counted(len(spare), 'cluster')} in the tables ({listing(spare, 6)}) gave no unit, "
            "having no spikes."
        )
    joined = pd.DataFrame(columns, index=ids).reset_index(drop=True).infer_objects()
    if "n_spikes" in joined and (joined["n_spikes"].notna() & (joined["n_spikes"] != counts)).any():
        notes.append(
            "the tables' n_spikes differs from the spike arrays, so their labels may be from an "
            "earlier curation. Open the folder in Phy and save it again."
        )
    if "group" in joined:
        joined = joined.rename(columns={"quality": "sorter_quality", "group": "quality"})
    return joined


def _candidates(folder: Path) -> list[Path]:
    """List the tables, most trusted first: Phy writes its summary but never reads it."""
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in (".tsv", ".csv") and not path.name.startswith((".", "~"))
        if path.is_file() and path.stat().st_size
    ]
    ranks = {"cluster_group.tsv": 0, "cluster_kslabel.tsv": 0, "cluster_info.tsv": 2}
    return sorted(paths, key=lambda path: ranks.get(path.name.lower(), 1 if _is_phys(path) else 3))


def _is_phys(path: Path) -> bool:
    return path.name.lower().startswith("cluster_")


def _read(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read a table by cluster id. The folder's other tables, such as the trials, come out empty."""
    if not _is_phys(path) and not _mentions_clusters(path):
        return pd.DataFrame()
    try:
        table, remarks = read_table(path, expected=[_ID])
        table = _by_cluster(path, table)
    except InputError as error:
        if _is_phys(path):
            raise
        notes.append(f"{path.name} is left out. {error}")
        return pd.DataFrame()
    notes += remarks
    return table


def _mentions_clusters(path: Path) -> bool:
    small = path.stat().st_size <= _LARGEST_OTHER_TABLE
    return small and _ID.encode() in path.read_bytes()[:4096].replace(b"\0", b"").lower()


def _by_cluster(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    names = [_SPELLINGS.get(squeeze(name), name) for name in table.columns]
    if _ID not in names:  # Phy before 2.0
        names = [_ID if squeeze(name) == "id" else name for name in names]
    if _ID not in names or len(set(names)) < len(names):
        raise InputError(
            f'{path}: needs a column "{_ID}" and no name twice, but has {listing(table.columns)}. '
            "Mend its first row, or move the file out of the folder."
        )
    table = table.set_axis(names, axis=1)
    ids = pd.to_numeric(table[_ID].astype(str), errors="coerce")
    if (bad := ~((ids.abs() < 2**53) & (ids == ids.round()))).any():
        raise InputError(
            f'{path}, column "{_ID}": {counted(int(bad.sum()), "row")} '
            f"({listing(table.index[bad], 6)}) without a whole number, such as "
            f'"{table[_ID][bad].iloc[0]}". Mend or remove them.'
        )
    table = table.assign(**{_ID: ids.astype(np.int64)})
    table = table[~table.astype(str).duplicated()]
    if (twice := table[_ID].duplicated()).any():
        raise InputError(
            f"{path}: lists cluster {listing(table[_ID][twice].unique(), 6)} more than once, with "
            f"different values (row {listing(table.index[twice], 6)}). Keep one row for each."
        )
    return table.set_index(_ID)


def _note_conflicts(path: Path, kept: pd.Series, other: pd.Series, notes: list[str]) -> None:
    def differ(first: Any, second: Any) -> bool:
        if isinstance(first, float) and isinstance(second, float):  # tables round differently
            return not np.isclose(first, second, rtol=1e-2, atol=0.05)
        return str(first).casefold() != str(second).casefold() and not np.array_equal(first, second)

    both = kept.index[kept.notna() & other.notna()]
    if clusters := [cluster for cluster in both if differ(kept[cluster], other[cluster])]:
        notes.append(
            f'{path.name} disagrees with another table about "{kept.name}" of cluster '
            f"{listing(clusters, 6)}; the other's values are kept."
        )
