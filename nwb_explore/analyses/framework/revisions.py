"""Telling a result that a correction has overtaken from one that was tampered with.

The built-in analyses' corrections are listed here, and not in their own modules, so that `show` can
name them without importing an analysis.
"""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nwb_explore.core.result import Result
from nwb_explore.errors import InputError

from . import registry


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


_FAULTS_OF_0_1_0 = {
    "choice-trace": "The trace's classifier penalised its intercept, and so was not the one that "
    "its p value tested.",
    "scatter-transitions": "Its t tests rejected too often on real spikes, and had no control for "
    "the memory of past choices.",
    "selectivity": "Its test rejected too often when rates drift, and units that only remember "
    "past choices passed it.",
    "subspace": "Its tests rejected too often when rates drift, and units that only remember past "
    "choices passed them.",
    "state-confounds": "Units that only remember past choices passed all its confounds.",
    "state-decoding": "Its p value tested one sample and not the mean of all, so it depended on "
    "the seed.",
}
CORRECTIONS = {name: [Correction(fault, "0.1.0")] for name, fault in _FAULTS_OF_0_1_0.items()}


def why_superseded(result: Result) -> str:
    """What has been corrected since a result was computed; empty if nothing has."""
    since = _corrections_of(result.analysis)[result.revision - 1 :]
    if not since:
        return ""
    return (
        f"It is from revision {result.revision} of {result.analysis}. "
        f"{' '.join(each.fault for each in since)} Release {since[0].last_release} reproduces it."
    )


def recomputing_command(result: Result, place: Sequence[str]) -> str:
    """The command that replaces a result. ``place`` names its sources, and any ``--out``."""
    from .parameters import POOLED, plain

    words = ["nwb-explore", "analyze", result.analysis, *place, "--overwrite"]
    if result.name != result.analysis:
        words += ["--name", result.name]
    declared = registry.find(result.analysis).parameters.declared
    for name, value in result.parameters.items():
        if name == POOLED and value:
            words.append("--pool")
        elif name in declared and value != plain(declared[name].default):
            words += _flags(name.replace("_", "-"), value)
    return shlex.join(words)


def _flags(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, bool):
        yield f"--{name}" if value else f"--no-{name}"
    elif not isinstance(value, list):
        yield f"--{name}={value}"
    elif all(isinstance(each, str) for each in value):
        yield from (f"--{name}={each}" for each in value)
    else:
        yield from (f"--{name}", *map(str, value))


def _corrections_of(name: str) -> Sequence[Correction]:
    if name in registry.builtin_families():
        return CORRECTIONS.get(name, ())
    with suppress(InputError):  # nothing is known of an analysis that is not installed
        return registry.find(name).corrections
    return ()
