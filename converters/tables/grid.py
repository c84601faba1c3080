"""Find the table in rows of text: its header, below any title, and its cells."""

from collections import Counter
from collections.abc import Collection, Sequence

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.tasks import cells
from nwb_explore.tasks.mapping.lab_table import quoted, squeeze

from .options import RawTable, check_size

Row = tuple[int, list[str]]
HEADER_SEARCH = 200
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median", "sd", "sem", "count")


class HeaderlessError(InputError):
    """A table seems to begin with data, where its header was expected."""


def known_names(row: Sequence[str], expected: Collection[str]) -> int:
    """How many of the columns that the recipe names stand in a row."""
    return len({squeeze(name) for name in expected} & {squeeze(cell) for cell in row if cell})


def find_header(rows: Sequence[Row], expected: Collection[str]) -> int:
    """The first row that names the most expected columns; failing that, the first full row."""
    top = [row for _, row in rows[:HEADER_SEARCH]]
    filled = [sum(map(bool, row)) for row in top]
    scores = [known_names(row, expected) for row in top]
    candidates = [i for i, score in enumerate(scores) if score == max(scores)]
    usual = max(Counter(n for n in filled if n).items(), key=lambda c: c[::-1], default=(1, 0))[0]
    for i in candidates:
        # pandas and R leave the first column's name empty.
        unnamed_first = filled[i] > 1 and not top[i][0]
        if filled[i] + unnamed_first >= usual:
            return i
    return next((i for i in candidates if filled[i]), 0)


def from_rows(rows: list[Row], origin: str, *, header: bool, expected: Collection[str]) -> RawTable:
    """Cut numbered rows of text into columns."""
    while rows and not any(rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError(f"{origin} is empty.")
    width = max(_used(row) for _, row in rows)
    check_size(origin, len(rows), width)
    notes = []
    if header:
        at = find_header(rows, expected)
        names, body = rows[at][1], rows[at + 1 :]
        _check_header(names, origin, expected)
        if again := {number for number, row in body if row == names}:
            notes.append(f"{origin}: skipped the repeated header in row {listing(sorted(again))}.")
            body = [(number, row) for number, row in body if number not in again]
    else:
        lengths = Counter(len(row) for _, row in reversed(rows) if any(row))
        names = [""] * lengths.most_common(1)[0][0]
        shortest = min(len(names), 2)
        at = next(i for i, (_, row) in enumerate(rows) if any(row) and len(row) >= shortest)
        body = rows[at:]
    if title := [number for number, row in rows[:at] if any(row)]:
        notes.append(f"{origin}: skipped the text above the table (row {listing(title)}).")
    while _ends_in_a_summary(body):
        number, row = body.pop()
        if any(row):
            notes.append(f"{origin}: skipped the summary below the table (row {number}).")
    # In a table of one column, an empty row is the only way to write an empty cell.
    if len(names) > 1:
        body = [(number, row) for number, row in body if any(row)]
        notes += _check_lengths(body, names, origin)
    else:
        _check_lengths(body, names, origin)
        if empty := [number for number, row in body if not any(row)]:
            notes.append(f"{origin}: the empty rows ({listing(empty)}) are kept as empty cells.")
    columns = [
        cells.boxed(row[i] if i < len(row) else "" for _, row in body) for i in range(len(names))
    ]
    kept = [
        i for i, name in enumerate(names) if name or any(columns[i]) or (not header and i < width)
    ]
    return RawTable(
        [names[i] or f"column_{i}" for i in kept],
        [columns[i] for i in kept],
        [number for number, _ in body],
        notes,
    )


def _ends_in_a_summary(body: Sequence[Row]) -> bool:
    """Whether the last row begins with a word such as Total, under a column of numbers."""
    last = next((i for i in reversed(range(len(body))) if any(body[i][1])), None)
    if last is None:
        return False
    at, word = next((i, cell) for i, cell in enumerate(body[last][1]) if cell)
    above = [row[at] for _, row in body[: min(last, HEADER_SEARCH)] if at < len(row) and row[at]]
    numbers = sum(cells.number_like(cell.replace(",", ".")) for cell in above)
    return word.casefold().rstrip(":") in _SUMMARIES and 2 * numbers > len(above)


def _used(row: Sequence[str]) -> int:
    """A row's length without the empty cells at its end."""
    n = len(row)
    while n and not row[n - 1]:
        n -= 1
    return n


def _check_header(names: Sequence[str], origin: str, expected: Collection[str]) -> None:
    given = [name for name in names if name]
    # pandas heads unnamed columns with their positions.
    if given == [str(i) for i in range(len(given))] and len(given) > 2:
        return
    numbers = all(map(cells.number_like, given))
    if numbers or (expected and all(name.isdecimal() for name in expected)):
        raise HeaderlessError(
            f"{origin} begins with {quoted(given)}. If that is a row of data, add "
            '"header: false" and give columns by their position, from 0. If it is a header, give '
            "columns by their names."
        )


def _check_lengths(body: Sequence[Row], names: Sequence[str], origin: str) -> list[str]:
    width = len(names)
    if long := [number for number, row in body if len(row) > width and _used(row) > width]:
        raise InputError(
            f"{origin}: {counted(len(long), 'row')} ({listing(long, 8)}) with more cells than the "
            f"table's {counted(width, 'column')}. Give every column a name, and put quotes around "
            "cells that hold the separator, such as lists and decimal commas."
        )
    if short := [number for number, row in body if len(row) < _used(names) or len(row) == 1]:
        return [
            f"{origin}: {counted(len(short), 'row')} ({listing(short, 8)}) with fewer cells than "
            "the table has columns; the last cells are taken as empty."
        ]
    return []
