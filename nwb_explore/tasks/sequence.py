"""A sequence task: the correct series of movements changes between blocks, without a cue."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from nwb_explore.errors import listing

from .roles import BLOCK, OUTCOME_TIME, START_TIME, STOP_TIME, Behavior, EventTable, Role, Task

if TYPE_CHECKING:
    import pandas as pd

MOVEMENTS = EventTable(
    "movements",
    "SequenceMovements",
    "Every movement to a choice target, with errors and repeated attempts.",
    (
        Role("timestamp", "time", "When the movement began.", "s"),
        Role(
            "movement",
            "text",
            "Which movement was made: one label for each pair of origin and target.",
            required=True,
        ),
        Role("correct", "boolean", "Whether the movement advanced the sequence.", required=True),
        Role(
            "step",
            "integer",
            "The place in the sequence that was attempted, rising by one with each advance.",
        ),
        Role("stimulus_time", "time", "When the movement's targets appeared.", "s"),
        Role("direction", "angle", "The direction of the movement.", "rad"),
        Role("amplitude", "number", "The distance moved, in the lab's own unit."),
        Role("peak_velocity", "number", "The movement's highest speed, in the lab's own unit."),
    ),
)


def ordered_movements(movements: pd.DataFrame) -> pd.DataFrame:
    """The movements in the order they were made, each with its ``step``, under their own index.

    Where the lab gave no steps, a movement's step is the number of correct movements before it in
    its trial. Within a trial that has an untimed movement, the table's order stands.
    """
    keys = movements[["trial"]].assign(time=0.0, row=range(len(movements)))
    if "timestamp" in movements:
        untimed = movements["timestamp"].isna().groupby(movements["trial"]).transform("any")
        keys["time"] = movements["timestamp"].mask(untimed, 0.0)
    ordered = movements.loc[keys.sort_values(["trial", "time", "row"]).index]
    if "step" in ordered:
        return ordered
    advances = ordered["correct"].astype("int64")
    return ordered.assign(step=advances.groupby(ordered["trial"]).cumsum() - advances)


def _rows(behavior: Behavior, table: str, positions: Iterable[int]) -> str:
    shown = behavior.rows.get(table)
    return listing(shown[i] if shown else i for i in positions)


def _check_blocks(behavior: Behavior, trials: pd.DataFrame) -> list[str]:
    if "block" not in trials:
        return []
    known = trials[trials["sequence"] != ""]
    changed = known["sequence"].ne(known["sequence"].shift()) & known["block"].diff().eq(0)
    if not changed.any():
        return []
    return [
        f"trials, rows {_rows(behavior, 'trials', known.index[changed])}: the sequence changes "
        "inside a block. Map sequence to the sequence that was correct, not the one that was "
        "made; or leave block out, and each change of sequence will start one."
    ]


def _check_times(behavior: Behavior, trials: pd.DataFrame, movements: pd.DataFrame) -> list[str]:
    if behavior.ordinal or "timestamp" not in movements:
        return []
    own = trials.reindex(index=movements["trial"], columns=["start_time", "stop_time"])
    start, stop = own.to_numpy(dtype=float).T
    times = movements["timestamp"].to_numpy()
    rounding = 1e-3
    outside = movements.index[(times < start - rounding) | (times > stop + rounding)]
    if outside.empty:
        return []
    return [
        f"movements, rows {_rows(behavior, 'movements', sorted(outside))}: timestamp lies outside "
        "the movement's trial. Check the trial column, time_unit and relative_to_start."
    ]


def _check_sequences(
    behavior: Behavior, trials: pd.DataFrame, movements: pd.DataFrame
) -> list[str]:
    made = movements.assign(sequence=trials["sequence"].to_numpy()[movements["trial"]])
    made = made[made["correct"] & (made["sequence"] != "") & (made["movement"] != "")]
    faults = []
    for (sequence, step), group in made.groupby(["sequence", "step"]):
        usual = group["movement"].mode().iloc[0]
        odd = group[group["movement"] != usual]
        if len(odd):
            faults.append(
                f"movements, rows {_rows(behavior, 'movements', odd.index)}: "
                f"{listing(odd['movement'].unique())} is marked correct at step {step} of sequence "
                f'"{sequence}", where other rows have {usual}. A sequence has one correct movement '
                "at each step: check correct and sequence, leave out movements that are not "
                "choices, and map step if an error sends the subject back to the start."
            )
    return faults


def _check_outcomes(behavior: Behavior, trials: pd.DataFrame, movements: pd.DataFrame) -> list[str]:
    if "correct" not in trials:
        return []
    erred = trials.index.isin(movements.loc[~movements["correct"], "trial"])
    clash = trials.index[trials["correct"] & erred]
    if clash.empty:
        return []
    return [
        f"trials, rows {_rows(behavior, 'trials', clash)}: the trial is marked correct but has a "
        "wrong movement. correct means completed without any error; if your column means "
        "rewarded, map it to reward."
    ]


def _check(behavior: Behavior) -> list[str]:
    trials = behavior.trials.reset_index(drop=True)
    faults = _check_blocks(behavior, trials)
    if MOVEMENTS.name in behavior.tables:
        movements = ordered_movements(behavior.tables[MOVEMENTS.name].reset_index(drop=True))
        for check in (_check_times, _check_sequences, _check_outcomes):
            faults += check(behavior, trials, movements)
    return faults


TASK = Task(
    "sequence",
    "SequenceTrials",
    "Trials in which a sequence of movements is found by trial and error.",
    (
        START_TIME,
        STOP_TIME,
        Role("sequence", "text", "Which sequence was correct.", required=True),
        Role("correct", "boolean", "Whether the sequence was completed without any error."),
        Role("reward", "number", "What the trial paid, in the task's own unit."),
        OUTCOME_TIME,
        BLOCK,
    ),
    (MOVEMENTS,),
    _check,
)
