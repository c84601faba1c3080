"""What is recorded of a run, so that anyone can repeat it."""

import platform
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from nwb_explore import __version__
from nwb_explore.storage.digests import combined

from .inputs import Inputs
from .result import Result
from .session import Session

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "scikit-learn",
    "statsmodels",
    "h5py",
    "hdmf",
    "pynwb",
)


@cache
def _versions(package: str) -> dict[str, str]:
    own = [] if package == "nwb_explore" else metadata.packages_distributions().get(package, [])
    found = {name: metadata.version(name) for name in (*own, *_LIBRARIES)}
    return {"nwb-explore": __version__, "python": platform.python_version(), **found}


def of_source(session: Session, inputs: Inputs) -> dict[str, Any]:
    """Which recording was read, how, and what it held."""
    layout, digests = session._layout, inputs.digests()
    return {
        "source": session._origin(),
        "layout": layout and layout.model_dump(mode="json", exclude_defaults=True),
        "inputs": digests,
        "inputs_digest": combined(digests),
        "units_read": sorted(map(int, inputs.units.get("spike_times", ()))),
        "units_observed": sorted(map(int, inputs.units.get("obs_intervals", ()))),
        "results_used": inputs.results,
        "notes": [*session._behavior.notes, *session._notes],
    }


def of_run(
    result: Result, function: Callable[..., Any], sources: Sequence[dict[str, Any]], citation: str
) -> dict[str, Any]:
    """A result's whole provenance. One of several recordings lists them under ``sources``."""
    counts = result.exclusions.groupby(["kind", "reason"], sort=False).size()
    return {
        "created": datetime.now(UTC).isoformat(timespec="microseconds"),
        "seed": result.parameters.get("seed"),
        "versions": _versions(function.__module__.partition(".")[0]),
        "citation": citation,
        **(sources[0] if len(sources) == 1 else {"sources": list(sources)}),
        "excluded": [
            {"kind": kind, "reason": why, "count": int(n)} for (kind, why), n in counts.items()
        ],
        "warnings": result.warnings,
    }
