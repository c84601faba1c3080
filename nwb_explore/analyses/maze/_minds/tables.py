"""Tables that several comparisons add rows to."""

from collections.abc import Iterable, Mapping

import pandas as pd

UNOBSERVED = "not observed throughout a window"


def left_out_table(table: str, reasons: Mapping[int, str]) -> pd.DataFrame:
    """The trials that were searched, but that one table had to do without."""
    rows = [(int(trial), table, reason) for trial, reason in sorted(reasons.items())]
    return pd.DataFrame(rows, columns=["trial", "left_out_of", "reason"])


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The tables that have rows, end to end."""
    parts = [table for table in tables if len(table)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
