"""Where two results differ, and by how much."""

from typing import Any

import numpy as np

from nwb_explore.core.result import Result, brief
from nwb_explore.errors import listing
from nwb_explore.storage.reading.columns import encode, storable

# On another processor an optimiser stops about this far away, also for a parameter near zero.
_TOLERANCE = 1e-6
# Where the losing starts of a search end can hang on rounding. An edit still fails the digest.
_OF_THE_SEARCH = ("start_spread", "n_starts_agreeing", "n_starts_run")


def differences(stored: Result, fresh: Result) -> list[str]:
    """Compare all that is stored. What only ``fresh`` has is a later release's addition."""
    found = []
    for kind in ("summary", "arrays"):
        now = getattr(fresh, kind)
        for key, value in getattr(stored, kind).items():
            found += _compare(f"{kind} {key}", value, now.get(key))
    for name, table in stored.tables.items():
        again = fresh.tables.get(name)
        if again is None or len(again) != len(table):
            found.append(
                f"table {name} has {len(table)} rows, recomputed "
                f"{0 if again is None else len(again)}"
            )
            continue
        for column in table if len(table) else ():
            values = encode(again[column]).values if column in again else None
            found += _compare(
                f"table {name}, column {column}", encode(table[column]).values, values
            )
    return found


def _compare(where: str, stored: Any, fresh: Any) -> list[str]:
    if fresh is None:
        return [f"{where} is not recomputed"]
    if where.endswith(_OF_THE_SEARCH):
        return []
    then, now = storable(stored), storable(fresh)
    if then.shape != now.shape:
        return [f"{where} has shape {then.shape}, recomputed {now.shape}"]
    absolute = 1e-9 if "p_value" in where else _TOLERANCE
    numeric = then.dtype != object and now.dtype != object
    same = np.isclose(then, now, _TOLERANCE, absolute, equal_nan=True) if numeric else then == now
    unlike = ~np.asarray(same, dtype=bool)
    if not unlike.any():
        return []
    if then.ndim == 0:
        return [f"{where} is {then.item()!r}, recomputed {now.item()!r}"]
    rows = np.unique(np.nonzero(unlike)[0])
    first = f"{brief(then[unlike].tolist()[0])} against {brief(now[unlike].tolist()[0])}"
    size = (
        f", by up to {np.abs(then[unlike].astype(float) - now[unlike]).max():.3g}"
        if numeric
        else ""
    )
    return [
        f"{where} differs in {len(rows)} of {len(then)} rows ({listing(rows, 5)}){size}; first "
        f"{first}"
    ]
