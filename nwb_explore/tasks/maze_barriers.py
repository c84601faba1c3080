"""Derive a maze's barrier tables from its trials, and find where they contradict each other."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from nwb_explore.errors import counted, listing

from .roles import Behavior

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

SIDES = ("left", "right")
DIFFICULTIES = ("easy", "hard", "blocked")
STARTING = ("left_difficulty", "right_difficulty")
CHANGE_COLUMNS = {
    "barrier_change_time": "timestamp",
    "barrier_change_side": "barrier",
    "barrier_change_to": "after",
}
RECTANGLE = ["x", "y", "half_width", "half_height"]


def complete(behavior: Behavior) -> list[str]:
    """Add the barrier tables that the trial columns imply, and return every contradiction."""
    return [
        *_check_roles(behavior),
        *_check_order_of_events(behavior),
        *_gather_changes(behavior),
        *_follow_changes(behavior),
        *_check_reaches(behavior),
        *_gather_rectangles(behavior),
    ]


def after_trial(trials: pd.DataFrame, changes: pd.DataFrame) -> pd.Series:
    """Which barrier changes came after the end of their trial, and so were never seen."""
    stops = trials.reindex(columns=["stop_time"]).to_numpy(dtype=float)[:, 0]
    return changes["timestamp"] > stops[changes["trial"]]


def _fault(behavior: Behavior, table: str, wrong: ArrayLike, what: str) -> list[str]:
    """Word one fault for the rows that a mask or a list of positions picks, if there are any."""
    import numpy as np

    picked = np.asarray(wrong)
    positions = np.flatnonzero(picked) if picked.dtype == bool else picked
    seen = behavior.rows.get(table)
    rows = sorted({seen[position] if seen else int(position) for position in positions})
    return [f"{table}, {counted(len(rows), 'row')} ({listing(rows)}): {what}"] if rows else []


def _check_roles(behavior: Behavior) -> list[str]:
    trials, faults = behavior.trials, []
    for group in (STARTING, tuple(CHANGE_COLUMNS)):
        missing = [role for role in group if role not in trials]
        if 0 < len(missing) < len(group):
            faults.append(
                f"{listing(group)} go together. Add {listing(missing)} to trials.columns."
            )
    arms = [str(arm).lower() for arm in behavior.arms]
    if "choice" in trials and STARTING[0] in trials and len(arms) > len(SIDES):
        faults.append(
            f"The maze has two sides, but there are {len(arms)} arms ({listing(behavior.arms)}). "
            "List the left and then the right code under trials.arms, and any others under "
            "trials.missed."
        )
    if arms[:1] in (["r"], ["right"]):
        faults.append(
            f"The arms are [{listing(behavior.arms)}], but a maze's first arm is its left. "
            "List the left and then the right code under trials.arms."
        )
    for role in (f"{side}_target_position" for side in SIDES):
        if role in trials and any(len(position) != 2 for position in trials[role]):
            faults.append(f"{role} must name two columns, x and then y.")
    return faults


def _check_order_of_events(behavior: Behavior) -> list[str]:
    trials, faults = behavior.trials, []
    mend = "Check the columns' order, trials.time_unit and trials.relative_to_start"
    if {"maze_onset_time", "go_cue_time"} <= set(trials):
        early = trials["go_cue_time"] < trials["maze_onset_time"]
        faults += _fault(behavior, "trials", early, f"the go cue precedes maze onset. {mend}.")
    if {"go_cue_time", "movement_onset_time", "success"} <= set(trials):
        early = trials["success"] & (trials["movement_onset_time"] < trials["go_cue_time"])
        what = f"a successful reach begins before the go cue. {mend}, or mark the trial as failed."
        faults += _fault(behavior, "trials", early, what)
    return faults


def _gather_changes(behavior: Behavior) -> list[str]:
    """Turn the trials' change columns into rows of ``barrier_events``."""
    import numpy as np

    if not set(CHANGE_COLUMNS) <= set(behavior.trials):
        return []
    changes = behavior.trials[list(CHANGE_COLUMNS)].rename(columns=CHANGE_COLUMNS)
    changes.insert(0, "trial", np.arange(len(changes)))
    given = np.c_[changes["timestamp"].notna(), changes["barrier"] != "", changes["after"] != ""]
    faults = _fault(
        behavior,
        "trials",
        given.any(axis=1) & ~given.all(axis=1),
        f"a barrier change is only partly described. Fill in all of {listing(CHANGE_COLUMNS)}, "
        "or leave all three empty.",
    )
    changes = changes[given.all(axis=1)].reset_index(drop=True)
    table = behavior.tables.get("barrier_events")
    if table is None:
        if len(changes):
            behavior.tables["barrier_events"] = changes
        return faults
    listed = set(table[changes.columns].itertuples(index=False, name=None))
    absent = [row[0] for row in changes.itertuples(index=False, name=None) if row not in listed]
    what = "this barrier change is not in barrier_events. Give the changes in one place only."
    return faults + _fault(behavior, "trials", absent, what)


def _follow_changes(behavior: Behavior) -> list[str]:
    """Put the changes in order, and follow each barrier through them to fill in ``before``."""
    import numpy as np

    table, trials = behavior.tables.get("barrier_events"), behavior.trials
    if table is None:
        return []
    order = np.lexsort((table["timestamp"], table["trial"]))
    table = table.iloc[order].reset_index(drop=True)
    seen = behavior.rows.get("barrier_events")
    if seen:
        behavior.rows["barrier_events"] = [seen[position] for position in order]
    stated = list(table.get("before", [""] * len(table)))
    state: dict[tuple[int, str], str] = {}
    for side, role in zip(SIDES, STARTING, strict=True):
        state |= {(trial, side): level for trial, level in enumerate(trials.get(role, []))}
    wrong: dict[str, list[int]] = defaultdict(list)
    onsets = np.asarray(trials.get("maze_onset_time", np.full(len(trials), np.nan)))
    events = table[["trial", "timestamp", "barrier", "after"]].itertuples(index=False)
    for row, (trial, time, side, after) in enumerate(events):
        before = state.get((trial, side), "")
        if np.isnan(time) or not side or not after:
            wrong["a barrier change lacks its time, its side or its new difficulty"].append(row)
            continue
        if before and stated[row] and before != stated[row]:
            wrong[f"the {side} barrier changes from {stated[row]}, but was {before}"].append(row)
        elif after == (before or stated[row]):
            wrong[f"the {side} barrier changes to {after}, which it already was"].append(row)
        if time < onsets[trial]:
            wrong["a barrier changes before the maze appears"].append(row)
        stated[row], state[trial, side] = stated[row] or before, after
    behavior.tables["barrier_events"] = table.assign(before=stated)
    mend = "Correct the change or its trial, or remove the change."
    return [
        fault
        for what, rows in wrong.items()
        for fault in (
            _fault(behavior, "barrier_events", rows, f"{what}. {mend}")
            if seen
            else _fault(behavior, "trials", table["trial"].iloc[rows], f"{what}. {mend}")
        )
    ]


def _check_reaches(behavior: Behavior) -> list[str]:
    trials = behavior.trials
    if not {"choice", "success"} <= set(trials):
        return []
    success = trials["success"].to_numpy()
    faults = _fault(
        behavior,
        "trials",
        success & (trials["choice"] < 0),
        "a trial is successful but has no choice. Correct one of the two, or move its code from "
        "trials.missed to trials.arms.",
    )
    for arm, (side, role) in enumerate(zip(SIDES, STARTING, strict=True)):
        if role in trials:
            shut = _shut_during_reach(trials, behavior.tables.get("barrier_events"), side, role)
            faults += _fault(
                behavior,
                "trials",
                success & (trials["choice"] == arm).to_numpy() & shut,
                f"a successful reach went {side}, but that side was blocked. Check that "
                "trials.arms lists left first, and the trial's difficulties and barrier change.",
            )
    return faults


def _shut_during_reach(
    trials: pd.DataFrame, changes: pd.DataFrame | None, side: str, role: str
) -> list[bool]:
    """Find trials with a side blocked for the whole reach; one may close behind the hand."""
    shut = list(trials[role] == "blocked")
    if changes is not None:
        began = trials.get("movement_onset_time", trials.get("go_cue_time"))
        seen = (changes["barrier"] == side) & ~after_trial(trials, changes)
        own = changes.loc[seen, ["trial", "timestamp", "after"]]
        for trial, time, after in own.itertuples(index=False):
            if after != "blocked":
                shut[trial] = False
            elif began is not None and time <= began.iloc[trial]:
                shut[trial] = True
    return shut


def _gather_rectangles(behavior: Behavior) -> list[str]:
    """Turn the trials' ``barrier_positions`` into rows of ``barriers``."""
    import numpy as np
    import pandas as pd

    if "barrier_positions" not in behavior.trials or "barriers" in behavior.tables:
        return []
    cells = [np.ravel(cell) for cell in behavior.trials["barrier_positions"]]
    sizes = np.array([cell.size for cell in cells], dtype=int)
    what = f"barrier_positions must hold four numbers for each barrier: {listing(RECTANGLE)}."
    faults = _fault(behavior, "trials", sizes % len(RECTANGLE) != 0, what)
    if not faults and sizes.any():
        table = pd.DataFrame(np.concatenate(cells).reshape(-1, len(RECTANGLE)), columns=RECTANGLE)
        table.insert(0, "trial", np.repeat(np.arange(len(cells)), sizes // len(RECTANGLE)))
        behavior.tables["barriers"] = table.astype(dict.fromkeys(RECTANGLE, float))
    return faults
