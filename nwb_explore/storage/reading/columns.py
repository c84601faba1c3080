"""Between pandas columns and the typed arrays that HDF5 holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.errors import InputError


@dataclass(frozen=True)
class Column:
    """A column as it is stored. For ragged cells, ``ends`` says where each row's values end."""

    values: NDArray[Any]
    ends: NDArray[np.int64] | None = None

    def cells(self) -> NDArray[Any]:
        """One item for each row; a row of several values is an array."""
        if self.ends is None and self.values.ndim == 1:
            return self.values
        rows = self.values if self.ends is None else np.split(self.values, self.ends)[:-1]
        return np.fromiter(rows, dtype=object, count=len(rows))


def text(value: Any) -> str:
    """Text as str, whether the file has it as bytes or not."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return str(value)


def storable(values: Any) -> NDArray[Any]:
    """An array of any shape as bool, int64, float64 or str objects.

    Missing text becomes empty. Integers and booleans with gaps become floats with NaN.
    """
    array = np.asarray(values)
    if array.dtype.kind == "O":
        missing = np.asarray(pd.isna(array))
        kind = pd.api.types.infer_dtype(array[~missing].ravel())
        if kind in ("boolean", "integer") and not missing.any():
            array = np.array(array.tolist())
        elif kind in ("boolean", "integer", "floating", "mixed-integer-float") or (
            kind == "empty" and array.size
        ):
            array = np.where(missing, np.nan, array).astype(float)
        else:
            array = np.where(missing, "", array)
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind == "f":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "iu" and (array.size == 0 or array.max() <= np.iinfo(np.int64).max):
        return array.astype(np.int64, copy=False)
    if array.dtype.kind == "c":
        raise InputError("Complex numbers cannot be stored. Give real and imaginary parts apart.")
    # HDF5 ends a string at its first NUL, so show that character instead.
    words = (text(item).replace("\0", "\N{SYMBOL FOR NULL}") for item in array.ravel())
    return np.fromiter(words, dtype=object, count=array.size).reshape(array.shape)


def encode(series: pd.Series, *, ragged: bool = False) -> Column:
    """A column's stored form. Array cells of one shape are stacked, unless ``ragged``."""
    if isinstance(series.dtype, pd.StringDtype):
        return Column(storable(series.fillna("").to_numpy(dtype=object)))
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind not in "mM"
    cells = series.to_numpy() if plain else series.to_numpy(dtype=object)
    if not ragged and (
        cells.dtype != object or not any(isinstance(c, np.ndarray | list | tuple) for c in cells)
    ):
        return Column(storable(cells))
    rows = [
        np.asarray(cell)
        if isinstance(cell, np.ndarray | list | tuple)
        else np.array([] if pd.isna(cell) else [cell])
        for cell in cells
    ]
    if not ragged and len({row.shape for row in rows}) == 1 and rows[0].size:
        return Column(storable(np.stack(rows)))
    filled = [row for row in rows if len(row)]
    if len({row.shape[1:] for row in filled}) > 1:
        raise InputError(f'Column "{series.name}" has cells that differ in more than their length.')
    values = np.concatenate(filled) if filled else np.empty(0)
    return Column(storable(values), np.cumsum([len(row) for row in rows], dtype=np.int64))


def as_stored(frame: pd.DataFrame) -> pd.DataFrame:
    """A table as it will be read back. A named index becomes columns."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"A table's column names must differ from each other: {names}.")
    if frame.empty:
        return pd.DataFrame(columns=names)
    return pd.DataFrame({str(name): encode(column).cells() for name, column in frame.items()})
