"""Hashes of data that do not depend on how a file happens to hold it.

Files keep these digests, so the recipe for making them is part of the format and cannot change.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .reading.columns import encode, storable


def digest(*parts: Any) -> str:
    """The first 128 bits of a SHA-256 over arrays, numbers or texts."""
    hasher = hashlib.sha256()
    for part in parts:
        array = storable(part)
        hasher.update(f"{array.dtype.kind if array.size else ''}{list(array.shape)}".encode())
        if array.dtype == object:
            hasher.update(json.dumps(array.ravel().tolist()).encode())
            continue
        if array.dtype.kind == "f" and (missing := np.isnan(array)).any():
            array = np.where(missing, np.nan, array)  # NaN has many bit patterns
        hasher.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().data)
    return hasher.hexdigest()[:32]


def column_digests(frame: pd.DataFrame) -> dict[str, str]:
    """Each column's digest."""
    columns = {str(name): encode(series) for name, series in frame.items()}
    return {
        name: digest(column.values) if column.ends is None else digest(column.values, column.ends)
        for name, column in columns.items()
    }


def combined(digests: Mapping[str, str]) -> str:
    """One digest for many named ones, in any order."""
    return digest(sorted(digests.items()))
