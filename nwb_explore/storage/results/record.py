"""What a file holds of one result."""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nwb_explore.errors import InputError
from nwb_explore.storage.digests import column_digests, combined, digest

_NAME = re.compile(r"[^\W_][\w.+\- ]{0,99}")


@dataclass(repr=False, eq=False)
class Record:
    """The stored fields of a result; `nwb_explore.Result` describes them."""

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    finding: str = field(default="", kw_only=True)
    methods: str = field(default="", kw_only=True)
    glossary: dict[str, str] = field(default_factory=dict, kw_only=True)
    types: dict[str, str] = field(default_factory=dict, kw_only=True)
    analysis: str = field(default="", kw_only=True)
    name: str = field(default="", kw_only=True)
    parameters: dict[str, Any] = field(default_factory=dict, kw_only=True)
    provenance: dict[str, Any] = field(default_factory=dict, kw_only=True)
    digest: str = field(default="", kw_only=True)
    stale: str = field(default="", kw_only=True)

    def describe(self, name: str, table: str | None = None) -> tuple[str, str]:
        """The description and the unit of a summary key, table, array, or column of ``table``.

        Returns
        -------
        tuple of str
            The description, and the unit. Either may be empty.
        """
        entry = self.glossary.get(f"{table}.{name}") if table else None
        entry = self.glossary.get(name, "") if entry is None else entry
        match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\](\.?)", entry, flags=re.DOTALL)
        return (match[1] + match[3], match[2]) if match else (entry, "")


def content_digest(record: Record) -> str:
    """A hash of a result's summary, tables and arrays, as they are now."""
    parts = {f"summary/{key}": digest(value) for key, value in record.summary.items()}
    parts |= {f"arrays/{key}": digest(value) for key, value in record.arrays.items()}
    parts |= {f"tables/{key}": combined(column_digests(t)) for key, t in record.tables.items()}
    return combined(parts)


def check_name(name: str) -> None:
    """Refuse a result name that HDF5 would read as a path, or a shell as a flag."""
    if not _NAME.fullmatch(name) or name != name.strip():
        raise InputError(
            f'"{name}" cannot name a result. Start with a letter or digit, and go on with at most '
            "99 letters, digits, spaces or any of . _ + -"
        )
