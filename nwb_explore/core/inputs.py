"""Keeps account of what an analysis reads, for its provenance."""

from dataclasses import dataclass, field

from nwb_explore.storage.digests import combined

from .result import Result


@dataclass
class Inputs:
    """Digests of the data and of the results that one run has read."""

    data: dict[str, str] = field(default_factory=dict)
    units: dict[str, dict[str, str]] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)
    computed: dict[str, Result] = field(default_factory=dict)

    def digests(self) -> dict[str, str]:
        """One digest for each column or series read; a ragged column's covers the units read."""
        ragged = {f"units/{column}": combined(rows) for column, rows in self.units.items()}
        return dict(sorted((self.data | ragged).items()))
