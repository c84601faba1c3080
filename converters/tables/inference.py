"""Give each column one type, by the same rules whatever format the table came in."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from nwb_explore.errors import InputError, listing
from nwb_explore.tasks import cells
from nwb_explore.tasks.cells import Cells
from nwb_explore.tasks.mapping.lab_table import find_column, quoted

from . import decimals
from .options import RawTable

# Zeros in front, or more digits than a float holds, mark a label that happens to be all digits.
_LABEL = re.compile(r"[+-]?(0\d+|\d{16,})")


def typed(
    table: RawTable,
    origin: str,
    *,
    decimal: str | None = None,
    expected: Collection[str] = (),
    labels: Collection[str] = (),
) -> pd.DataFrame:
    """Build a frame of integers, floats, booleans, text and arrays of floats.

    The ``labels`` columns stay text unless they hold whole numbers alone, so that "1.1" and "1.10"
    remain two people. What was decided is added to the table's notes.
    """
    names = _distinct_names(table, origin, expected)
    label_names = {find_column(name, names) for name in labels}
    columns = dict(zip(names, table.columns, strict=True))
    spelled = {}
    for name, column in columns.items():
        if column.dtype.kind in "biuf":
            columns[name] = _whole_if_possible(column)
        else:
            words, which = cells.distinct(column)
            spelled[name] = _unwrapped(words), which
    filled = {
        name: [word for word in words if word.casefold() not in cells.GAPS]
        for name, (words, _) in spelled.items()
    }
    conventions = decimals.settle(filled, origin, decimal, table.separator)
    commas = [name for name, convention in conventions.items() if convention == "comma"]
    for name, (words, which) in spelled.items():
        if name not in conventions and (commas or decimal == "comma"):
            words = decimals.pointed_lists(words)
            filled[name] = [word for word in words if word.casefold() not in cells.GAPS]
        label = name in label_names and not all(re.fullmatch(r"-?\d+(\.0)?", w) for w in words)
        values = None if label else _typed_words(words, filled[name], conventions.get(name))
        columns[name] = (cells.boxed(words) if values is None else values)[which]
        gaps = [w for w in words if w.casefold() in cells.GAPS - cells.BLANKS]
        if values is not None and gaps:
            table.notes.append(f'{origin}, column "{name}": {quoted(gaps)} is read as missing.')
    if commas:
        table.notes.append(f"{origin}: read decimal commas in {listing(commas)}.")
    return pd.DataFrame(
        {name: pd.Series(column, dtype=column.dtype) for name, column in columns.items()}
    ).set_axis(table.rows)


def _distinct_names(table: RawTable, origin: str, expected: Collection[str]) -> list[str]:
    counts = Counter(table.names)
    repeated = [name for name, n in counts.items() if n > 1]
    if needed := [name for name in expected if find_column(name, list(counts)) in repeated]:
        raise InputError(
            f"{origin} has more than one column called {quoted(needed)}. Rename all but one."
        )
    names, taken, seen = [], set(counts), Counter[str]()
    for name in table.names:
        seen[name] += 1
        new = name
        while seen[name] > 1 and new in taken:
            new = f"{name}_{seen[name]}" if new == name else f"{new}_"
        if new != name:
            table.notes.append(f'{origin}: another column called "{name}" is kept as "{new}".')
        taken.add(new)
        names.append(new)
    return names


def _unwrapped(words: list[str]) -> list[str]:
    """Take the items out of one-item lists, as PsychoPy writes them, unless a list has more."""
    lists = [cells.items(word) if word.startswith("[") else None for word in words]
    filled = [(w, items) for w, items in zip(words, lists, strict=True) if w.startswith("[")]
    # "[sic]" is somebody's text, while "['left']" and "[0.5]" are lists.
    if all(
        (items is not None and len(items) <= 1 and not re.fullmatch(r"\[[^\d'\"]+\]", word))
        or word.casefold() in ("[nan]", "[none]", "[true]", "[false]")
        for word, items in filled
    ):
        return [
            w if items is None else "".join(items) for w, items in zip(words, lists, strict=True)
        ]
    return words


def _typed_words(
    words: Sequence[str], filled: Sequence[str], convention: str | None
) -> Cells | None:
    """What a column's distinct words stand for; None if they are text."""
    if not filled and any(word.casefold() not in cells.BLANKS for word in words):
        return None
    if convention is not None:
        if any(map(_LABEL.fullmatch, filled)) and all(word.isdecimal() for word in filled):
            return None
        plain = {word: float(decimals.plain(word, convention)) for word in filled}
        return _whole_if_possible(np.array([plain.get(word, np.nan) for word in words]))
    if all(word.casefold() in cells.TRUE_FALSE for word in filled):
        truths = np.array([cells.TRUE_FALSE.get(word.casefold(), np.nan) for word in words])
        return truths == 1 if len(filled) == len(words) else truths
    if any(map(_looks_like_numbers, filled)) and all(word.count("[") < 2 for word in filled):
        lists, bad = cells.number_lists(cells.boxed(words))
        return None if bad.any() else lists
    return None


def _looks_like_numbers(word: str) -> bool:
    """Without brackets, "1 2 3" may be a label, but "0.4;0.9" is a list of measurements."""
    return word.startswith(("[", "c(", "array(")) or bool(re.search(r"\.\d+[ ,;|]+-?\d*\.\d", word))


def _whole_if_possible(values: Cells) -> Cells:
    """Excel and MATLAB hold every number as a float; whole ones become integers everywhere."""
    if values.dtype.kind == "b":
        return values
    floats = values.astype(np.float64)
    if ((np.abs(floats) < cells.LARGEST_EXACT_INTEGER) & (floats == np.round(floats))).all():
        return floats.astype(np.int64)
    return floats if values.dtype.kind == "f" else values
