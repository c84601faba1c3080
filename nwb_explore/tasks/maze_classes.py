"""The classes of maze trial that follow from the barriers (Kaufman et al. 2015)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .maze_barriers import DIFFICULTIES, SIDES, STARTING, after_trial

CLASSES = (
    "forced",
    "free",
    "free_to_forced",
    "untaken_switch",
    "taken_switch",
    "unlikely_change",
    "likely_change",
    "other",
)
AFTER_MAZE = 0.1  # a mid-delay change comes at least this long after maze onset...
BEFORE_GO = 0.05  # ...and at least this long before the go cue
_BLOCKED = DIFFICULTIES.index("blocked")


class _Barriers(NamedTuple):
    """Each trial's barriers, and their first change.

    ``start`` and ``end`` are trials x sides: positions in ``DIFFICULTIES``, or -1 if unknown.
    ``favored`` is the side that the change made easier, or else the one that it left alone.
    """

    start: np.ndarray
    end: np.ndarray
    n_changes: np.ndarray
    change_time: np.ndarray
    favored: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.asarray((self.start >= 0).all(axis=1) & (self.end >= 0).all(axis=1))


def classify(trials: pd.DataFrame, events: pd.DataFrame | None) -> pd.DataFrame:
    """Describe every trial by its barriers and its timing.

    Parameters
    ----------
    trials
        A maze's trials. What follows from a missing role is NaN or empty, and the class ``other``.
    events
        Its barrier changes. Those after the end of their trial were never seen, and do not count.

    Returns
    -------
    DataFrame
        ``trial``, ``trial_class``, ``delay``, ``reaction_time`` and ``chosen_difficulty``; and for
        a barrier change its ``change_kind``, ``change_timing``, ``change_time`` from maze onset and
        ``favored_side``.
    """
    times = ["maze_onset_time", "go_cue_time", "movement_onset_time"]
    maze, go, movement = trials.reindex(columns=times).to_numpy(dtype=float).T
    choice = np.asarray(trials.get("choice", np.full(len(trials), -1)))
    barriers = _barriers(trials, events)
    kind = _change_kind(barriers)
    timing = _change_timing(barriers.change_time, maze, go, movement)
    chosen_level = np.select([choice == 0, choice == 1], list(barriers.end.T), -1)
    changed_once = barriers.known & (barriers.n_changes == 1)
    return pd.DataFrame(
        {
            "trial": np.arange(len(trials)),
            "trial_class": _trial_class(barriers, kind, timing, choice),
            "delay": _interval(maze, go),
            "reaction_time": _interval(go, movement),
            "chosen_difficulty": np.array([*DIFFICULTIES, ""])[chosen_level],
            "change_kind": kind,
            "change_timing": timing,
            "change_time": _interval(maze, barriers.change_time),
            "favored_side": np.where(changed_once, barriers.favored, -1),
        }
    )


def _barriers(trials: pd.DataFrame, events: pd.DataFrame | None) -> _Barriers:
    rows = np.arange(len(trials))
    start = np.stack([_levels(trials.get(role, [""] * len(trials))) for role in STARTING], axis=1)
    end, side = start.copy(), np.zeros(len(trials), dtype=int)
    n_changes, time = np.zeros(len(trials), dtype=int), np.full(len(trials), np.nan)
    if events is not None:
        events = events[~after_trial(trials, events)]
        n_changes = np.bincount(events["trial"], minlength=len(trials))
        first = events.sort_values("timestamp").drop_duplicates("trial")
        at = first["trial"].to_numpy()
        time[at], side[at] = first["timestamp"], first["barrier"] == SIDES[1]
        end[at, side[at]] = _levels(first["after"])
    favored = np.where(end[rows, side] < start[rows, side], side, 1 - side)
    return _Barriers(start, end, n_changes, time, favored)


def _change_kind(barriers: _Barriers) -> np.ndarray:
    before, after = _n_open(barriers.start), _n_open(barriers.end)
    return _first_that_holds(
        {
            "": barriers.n_changes == 0,
            "other": (barriers.n_changes > 1) | ~barriers.known,
            "free_to_forced": (before == 2) & (after == 1),
            "switch": (before == 1) & (after == 2),
            "biasing": (before == 2) & (after == 2),
        },
        otherwise="other",
    )


def _change_timing(
    change: np.ndarray, maze: np.ndarray, go: np.ndarray, movement: np.ndarray
) -> np.ndarray:
    return _first_that_holds(
        {
            "during_reach": change >= movement,
            "early": _interval(maze, change) < AFTER_MAZE,
            "mid_delay": _interval(change, go) >= BEFORE_GO,
            "around_go": _interval(change, go) < BEFORE_GO,
        },
        otherwise="",
    )


def _trial_class(
    barriers: _Barriers, kind: np.ndarray, timing: np.ndarray, choice: np.ndarray
) -> np.ndarray:
    start, favored, rows = barriers.start, barriers.favored, np.arange(len(choice))
    steady, mid_delay = barriers.known & (barriers.n_changes == 0), timing == "mid_delay"
    took, kept = choice == favored, choice == 1 - favored
    switch = mid_delay & (kind == "switch")
    evened = mid_delay & (kind == "biasing") & (start[rows, favored] > start[rows, 1 - favored])
    return _first_that_holds(
        {
            "forced": steady & (_n_open(start) == 1),
            "free": steady & (_n_open(start) == 2),
            "free_to_forced": mid_delay & (kind == "free_to_forced"),
            "untaken_switch": switch & kept,
            "taken_switch": switch & took,
            "unlikely_change": evened & kept,
            "likely_change": evened & took,
        },
        otherwise="other",
    )


def _first_that_holds(rules: dict[str, np.ndarray], otherwise: str) -> np.ndarray:
    """For each trial, the name of the first mask that is true."""
    return np.select(list(rules.values()), list(rules), otherwise)


def _n_open(levels: np.ndarray) -> np.ndarray:
    return np.asarray((levels != _BLOCKED).sum(axis=1))


def _levels(names: pd.Series | list[str]) -> np.ndarray:
    return pd.Index(DIFFICULTIES).get_indexer(names)


def _interval(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """To the millisecond, so that neither rounding nor clock drift moves a trial across a rule."""
    return np.round(stop - start, 3)
