"""Telling a result that a correction has overtaken from one that was tampered with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    """A change to an analysis's numbers, which raises its revision by one.

    Parameters
    ----------
    fault
        One sentence on what was wrong.
    last_release
        The last release that had the fault, and so reproduces the results from before.
    """

    fault: str
    last_release: str
