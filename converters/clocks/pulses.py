"""Read a file of pulse times."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from nwb_explore.errors import InputError, counted, listing, options
from nwb_explore.tasks.mapping.lab_table import find_column

from ..npy import open_array
from ..tables import read_table
from .matching import Times
from .sync import PulseFile

MAX_PULSES = 2_000_000
_LATEST = 1e19  # beyond Unix time in nanoseconds


def read_pulses(source: PulseFile, base: Path, side: str) -> tuple[Times, list[str]]:
    """Read one system's pulses, in the file's unit and strictly ascending, with notes."""
    path = base / source.file
    table, notes = (_array(path), []) if path.suffix.lower() == ".npy" else _table(path, source)
    if len(table) == 1 and source.column is None and _all_numbers(table):  # written as one row
        table = table.T.reset_index(drop=True).set_axis(["column_0"], axis=1)
    cells = table[_column(table, source, path, side)]
    if cells.dtype.kind not in "iuf":
        cells = _below_the_title(cells, path, notes)
    if np.isinf(cells).any() or (cells.abs() > _LATEST).any():
        raise InputError(f"{path}: row {cells.abs().idxmax()} holds a time that is infinite.")
    times = cells.dropna().to_numpy(np.float64)
    if not len(times):
        raise InputError(f"{path}: holds no pulse times.")
    if re.search(r"\d[.,]\d|^#[A-Z/0]+[!?]", str(cells.name)):
        notes.append(f'{path}: took "{cells.name}" as the header, not as a pulse.')
    _check_count(path, len(times))
    distinct = np.unique(times)
    if len(times) > 10 * len(distinct):
        raise InputError(
            f"{path}: holds only {counted(len(distinct), 'distinct value')}, like the sync line's "
            "signal. Give the time of each rising edge instead."
        )
    if len(times) < len(cells):
        notes.append(f"{path}: skipped {counted(len(cells) - len(times), 'empty cell')}.")
    if len(distinct) < len(times):
        notes.append(f"{path}: skipped {counted(len(times) - len(distinct), 'repeated time')}.")
    if (np.diff(times) < 0).any():
        notes.append(f"{path}: the pulses were out of order, and were sorted.")
    return distinct, notes


def _below_the_title(cells: pd.Series, path: Path, notes: list[str]) -> pd.Series:
    """In a single column, comments above the numbers cannot be told from the header by width."""
    text = cells.astype(str)
    numbers = pd.to_numeric(text, errors="coerce")
    title = ~numbers.notna().cummax() & ~text.str.contains(r"^[^#]*\d[.,]\d|^#\w+[/!?]")
    bad = text[numbers.isna() & (text != "") & ~title]
    if len(bad):
        raise InputError(
            f'{path}, column "{cells.name}": pulse times must be numbers, but row '
            f'{bad.index[0]} holds "{bad.iloc[0]}". Mend or remove it.'
        )
    notes.append(f"{path}: skipped the text above the times (row {listing(text.index[title])}).")
    return numbers[~title]


def _check_count(path: Path, count: int) -> None:
    if count > MAX_PULSES:
        raise InputError(
            f"{path}: holds {count:,} values, over the limit of {MAX_PULSES:,} pulses. Give the "
            "time of each rising edge, not the sync line's signal."
        )


def _array(path: Path) -> pd.DataFrame:
    array = np.atleast_1d(open_array(path).squeeze())
    _check_count(path, array.size)
    if array.dtype.kind not in "iuf" or array.ndim > 2:
        raise InputError(f"{path}: should hold pulse times, but holds {array.dtype} {array.shape}.")
    return pd.DataFrame(np.array(array, np.float64)).add_prefix("column_")


def _table(path: Path, source: PulseFile) -> tuple[pd.DataFrame, list[str]]:
    """Read a table whose first row is a header unless it is all numbers, or the recipe says."""
    if "header" not in source.model_fields_set:
        with suppress(InputError):  # a fault that is not for want of a header is raised below
            bare = source.model_copy(update={"header": False})
            table, notes = read_table(path, bare)
            if table.shape[1] == 2 and not (source.column or source.separator):
                # With no header, "12,5" is one number, unless the 12 counts the rows.
                whole = read_table(path, bare.model_copy(update={"separator": ";"}))
                if _all_numbers(whole[0]) and not _is_count(table.iloc[:, 0]):
                    table, notes = whole
            if _all_numbers(table):
                return table, notes
    named = [source.column] if source.column and not source.column.isdecimal() else []
    return read_table(path, source, expected=named)


def _all_numbers(table: pd.DataFrame) -> bool:
    return all(dtype.kind in "iuf" for dtype in table.dtypes)


def _column(table: pd.DataFrame, source: PulseFile, path: Path, side: str) -> str:
    names = list(table.columns)
    if source.column is not None:
        if found := find_column(source.column, names):
            return found
        raise InputError(f'{path} has no column "{source.column}". {options(source.column, names)}')
    times = [name for name in names if _could_be_times(table[name])] if len(names) > 1 else names
    if len(times) != 1:
        raise InputError(
            f"{path} has the columns {listing(names)}. Say which holds the pulse times, as in "
            f"{side}: {{file: {source.file}, column: {(times or names or ['time'])[0]}}}."
        )
    return times[0]


def _could_be_times(cells: pd.Series) -> bool:
    """Rule out text, pulse numbers, and columns of a few codes such as the line's state."""
    varied = 2 * cells.nunique() > cells.count()
    return cells.dtype.kind in "iuf" and varied and not _is_count(cells)


def _is_count(cells: pd.Series) -> bool:
    return any(cells.tolist() == list(range(first, first + len(cells))) for first in (0, 1))
