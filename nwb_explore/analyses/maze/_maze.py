"""What the maze analyses share: trial classes, per-bin tables and small statistics."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import AfterValidator
from scipy import stats

from nwb_explore.analyses.framework import filters
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.session import Session
from nwb_explore.errors import counted, listing
from nwb_explore.models._types import Bools, Floats
from nwb_explore.tasks.maze_barriers import after_trial
from nwb_explore.tasks.maze_classes import classify

GLOSSARY: dict[str, str] = {
    "trial_class": "The class that follows from the trial's barriers and their change. Without "
    "barriers, a trial that may train the decoder is forced.",
    "delay": "From maze onset to the go cue [s]",
    "reaction_time": "From the go cue to movement onset [s]",
    "chosen_difficulty": "The chosen side's difficulty, after any change.",
    "change_kind": "free_to_forced, switch (forced to free), biasing or other; empty if none.",
    "change_timing": "early, mid_delay, around_go or during_reach; empty if none.",
    "change_time": "From maze onset to the barrier change [s]",
    "favored_side": "The side that the change favored: 0 left, 1 right, -1 neither.",
    "maze_family": "The arrangement of targets and barriers.",
}

SETTLED = 0.16  # seconds after maze onset by which a plan has formed


def _not_nan(seconds: float) -> float:
    if np.isnan(seconds):
        raise ValueError("It must be a number of seconds")
    return seconds


# A limit in time. It may be infinite, which is how to set no limit.
Seconds = Annotated[float, AfterValidator(_not_nan)]


def trial_classes(session: Session) -> pd.DataFrame:
    """Every trial's class and timing. Another task's trials are all of the class ``other``."""
    if session.task != "maze":
        return classify(session.trials[["start_time"]], None)
    has_events = "barrier_events" in session.table_names
    return classify(session.trials, session.table("barrier_events") if has_events else None)


def unseen_changes(session: Session) -> list[str]:
    """A warning if the classes ignore barrier changes, as they would ones on the wrong clock."""
    if session.task != "maze" or "barrier_events" not in session.table_names:
        return []
    changes = session.table("barrier_events")
    late = changes["trial"][after_trial(session.trials, changes)]
    if late.empty:
        return []
    return [
        f"Ignored {counted(len(late), 'barrier change')} of {len(changes):,} that came after the "
        f"end of the trial (trials {listing(late.unique())}). If the animal saw them, check their "
        "times."
    ]


def meeting(session: Session, chosen: Selection, conditions: Sequence[str]) -> Bools:
    """Which of all the trials meet these conditions, which are read as those of ``where`` are."""
    met = filters.evaluate(conditions, chosen.column, session.arms)
    return np.asarray(np.logical_and.reduce([np.ones(session.n_trials, bool), *met.values()]))


def flags(parameters: Mapping[str, Any]) -> str:
    """Parameters as they are typed after a command."""
    words = []
    for name, value in parameters.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "window":
            words += [flag, *(f"{edge:g}" for edge in value)]
        else:
            for each in value if isinstance(value, list | tuple) else [value]:
                words += [flag, str(each)]
    return shlex.join(words)


def families(trials: pd.DataFrame) -> pd.Series:
    """Every trial's maze family, which is ``all`` when none was recorded."""
    return trials.get("maze_family", pd.Series("all", index=trials.index))


def latents_column(causal: bool) -> str:
    """Where a result of gpfa keeps the latents."""
    return "causal_latents" if causal else "latents"


def by_trial(table: pd.DataFrame, column: str, rows: Sequence[int] | ArrayLike) -> list[Floats]:
    """The bins of each of these trials, from a table that has its bins in order of trial."""
    values = table[column].to_numpy()
    values = np.stack(values) if values.dtype == object else values
    starts, stops = (np.searchsorted(table["trial"], rows, side) for side in ("left", "right"))
    return [values[start:stop] for start, stop in zip(starts, stops, strict=True)]


def proportion(hits: ArrayLike, name: str, confidence: float = 0.95) -> dict[str, Any]:
    """The share that is true, under ``name``, with its Wilson interval."""
    n, k = np.size(hits), int(np.sum(hits))
    if not n:
        return {"n_trials": 0, name: np.nan, "ci_low": np.nan, "ci_high": np.nan}
    low, high = stats.binomtest(k, n).proportion_ci(confidence, method="wilson")
    return {"n_trials": n, name: k / n, "ci_low": low, "ci_high": high}


def median(values: ArrayLike) -> float:
    """The median, or NaN of nothing."""
    return float(np.median(np.asarray(values))) if np.size(values) else np.nan


def filled(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables that have rows."""
    return {name: table for name, table in tables.items() if len(table)}
