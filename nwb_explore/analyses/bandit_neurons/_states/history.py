"""What results say of the control for history."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nwb_explore.analyses.framework.declaration import Analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import listing
from nwb_explore.messages import say
from nwb_explore.models.bandit_neurons.history import (
    DECAYS,
)
from nwb_explore.models.stats.effects import Effect

from .comparison import worded

HISTORY_REMOVAL = (
    "To control for history, activity was regressed on exponential traces of each arm's past "
    f"choices and rewards (decays of {listing(DECAYS)} a trial), beside a code for the choice that "
    "could differ in exploration and recover after it. The traces' part was subtracted, and the "
    "effect measured again."
)
HISTORY_WORDS = (
    f"{HISTORY_REMOVAL} A jackknife over stretches of trials, through both steps, gave its t test. "
    "This was done with the spike counts and with their logarithms, and the less significant "
    "result was kept."
)


def with_history(method: Analysis[...], session: Session, name: str) -> Result:
    """A stored result, run again in memory if it is from before the control for history."""
    source = method.stored(session, name)
    if "state_effect_given_history" in source.summary:
        return source
    say(f'"{name}" has no control for history, so it is run again in memory with its parameters.')
    fresh = method(session, **source.parameters)
    fresh.name = name
    return fresh


def history_entries(effect: Effect) -> dict[str, float]:
    """The main effect given history, as summary entries."""
    error = effect.standard_error.item()
    return effect.named("state_effect_given_history") | {"standard_error_given_history": error}


def history_warnings(summary: dict[str, Any], name: str = "state_effect") -> list[str]:
    """Say so if memory could not be controlled for, or may be all that there is."""
    warnings = []
    plain = summary["p_value"]
    controlled = summary[f"{name}_given_history_p_value"]
    if np.isnan(controlled):
        warnings.append(
            f"Too few trials to control {name} for history. Units that only remember past choices "
            "give this effect too."
        )
    elif plain <= 0.05 < controlled:
        warnings.append(
            f"{name} is not significant once history is controlled for. Units that only remember "
            "past choices would give it."
        )
    return warnings + reversal_warnings(summary, [name])


def reversal_warnings(summary: dict[str, Any], names: Sequence[str]) -> list[str]:
    """Name the effects that are significant given history, but with the opposite sign."""
    reversed_names = [
        name
        for name in names
        if summary[f"{name}_given_history_p_value"] <= 0.05
        and summary[name] * summary[f"{name}_given_history"] < 0
    ]
    if not reversed_names:
        return []
    return [
        f"The control for history reverses {listing(reversed_names)}. A memory that saturates "
        "would do that with no effect of the state."
    ]


def given_history(summary: dict[str, Any], name: str = "state_effect") -> str:
    """The controlled effect for a finding."""
    return worded(summary[f"{name}_given_history"], summary[f"{name}_given_history_p_value"])
