"""Tables and values as text for other programs."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.storage.reading.columns import encode

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """One value in each cell: vectors of one length become numbered columns, and others lists."""
    columns = []
    for name, series in frame.reset_index(drop=True).items():
        if series.dtype != object or not any(isinstance(cell, np.ndarray) for cell in series):
            columns.append(series)
        elif (stored := encode(series)).ends is None and stored.values.ndim == 2:
            columns.append(pd.DataFrame(stored.values).add_prefix(f"{name}_"))
        else:
            columns.append(series.map(lambda cell: str(np.asarray(cell).tolist())))
    return pd.concat(columns, axis=1) if columns else frame


def to_csv(frame: pd.DataFrame, *, tsv: bool = False) -> str:
    """CSV; or tab-separated with ``n/a`` for missing values, as BIDS has it."""
    table = flat(frame).apply(
        lambda c: c if pd.api.types.is_numeric_dtype(c) else c.astype(object).map(_inert)
    )
    table = table.rename(columns=_inert)
    if tsv:
        return table.mask(table.isin([""])).to_csv(
            index=False, sep="\t", na_rep="n/a", lineterminator="\n"
        )
    # Only with this line end does the csv module quote a cell that holds a lone carriage return.
    has_return = any(
        "\r" in str(cell)
        for cell in (*table.columns, *table.select_dtypes(exclude="number").to_numpy().ravel())
    )
    return table.to_csv(index=False, lineterminator="\r\n" if has_return else "\n")


def to_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_finite(value), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
