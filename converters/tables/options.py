"""How a recipe says where a table is and how it is written, and how large one may be."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from nwb_explore.errors import InputError
from nwb_explore.tasks.cells import Cells
from nwb_explore.tasks.layouts.documents import Section, Text, one_of

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 10_000


def _path(given: object) -> object:
    if isinstance(given, str) and re.search(r"[\x00-\x1f]", given):
        raise ValueError(f"{given!r} holds a control character. Write paths with / in place of \\.")
    return given


def _separator(given: object) -> object:
    names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    return names.get(str(given).casefold(), given)


class TableFile(Section):
    """A table's file. Everything but ``file`` is detected when it is left out."""

    file: Annotated[Text, BeforeValidator(_path)]
    header: bool = True
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$'), BeforeValidator(_separator)] | None = (
        None
    )
    decimal: Annotated[Literal["point", "comma"], one_of(point=". dot", comma=",")] | None = None
    encoding: Annotated[Text, BeforeValidator(_path)] | None = None
    sheet: Text | None = None
    variable: Text | None = None

    def codes_held(self) -> list[str]:
        """Words that the table's cells are known to hold, which help to tell its code page."""
        return []


@dataclass
class RawTable:
    """A table as its file holds it. ``rows`` are the numbers that its owner sees beside them."""

    names: list[str]
    columns: list[Cells]
    rows: Sequence[int]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None


def check_size(origin: str, n_rows: int, n_columns: int) -> None:
    """Refuse a table that is far larger than any experiment's, before it is held in memory."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{origin} spans {n_rows:,} rows and {n_columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. Check that it is the file you meant, "
            "and save the table alone."
        )


def check_unpacked_size(origin: str, n_bytes: int) -> None:
    """Refuse a compressed file that would unpack beyond the limit on files."""
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{origin} unpacks to a size over the limit of "
            f"{MAX_BYTES / 1e6:,.0f} MB. Save the table alone in a file of its own."
        )
