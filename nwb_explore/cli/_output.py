"""Printing tables: aligned in a terminal, and as CSV when piped."""

import sys

import pandas as pd

from nwb_explore.core.export import flat, to_csv
from nwb_explore.core.result import brief
from nwb_explore.messages import printable


def aligned(frame: pd.DataFrame) -> str:
    """A table for reading. Rows are never cut or wrapped, so that they can be searched."""
    cells = (
        [list(map(str, frame.columns))] if frame.empty else [list(map(str, flat(frame).columns))]
    )
    cells += [
        [" ".join(brief(value).split()) for value in row]
        for row in flat(frame).itertuples(index=False)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return printable("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def print_csv(frame: pd.DataFrame, *, tsv: bool = False) -> None:
    text = to_csv(frame, tsv=tsv)
    sys.stdout.write(printable(text) if sys.stdout.isatty() else text)


def print_table(frame: pd.DataFrame) -> None:
    if sys.stdout.isatty():
        print(aligned(frame))
    else:
        print_csv(frame)
