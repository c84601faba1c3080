"""The decision maze, with planted vacillations, induced switches, hesitation and indecision."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from nwb_explore.models._types import Floats
from nwb_explore.tasks.maze_barriers import DIFFICULTIES, SIDES

from .lab import Lab, metadata
from .maze_geometry import REACH_DURATION, barriers, hand_path, targets
from .spikes import poisson_spikes

_EASY, _HARD, _BLOCKED = range(3)
_MAZES = [(a, b) for a in range(3) for b in range(3) if (a, b) != (_BLOCKED, _BLOCKED)]
_STEP = 0.01
_PLAN_LATENCY = 0.12  # from seeing the maze, or a change in it, to a half-formed plan
_N_SHARED = 6


def simulate(
    *,
    seed: int = 0,
    n_trials: int = 1300,
    n_units: int = 130,
    vacillation: float = 0.15,
    switching: float = 0.5,
    replanning: float = 0.07,
    hesitation: float = 0.06,
    indecision: float = 0.3,
    overt: float = 0.02,
    tuning: float = 0.2,
    plan_noise: float = 0.42,
) -> Lab:
    """Simulate reaches through a maze, and Poisson units that follow the momentary plan.

    In the truth, ``plan_reversed`` marks every trial whose plan changed sides, and
    ``change_of_mind`` the successful ones with a delay of 300 ms or more on which each plan was
    held for at least 100 ms of the epoch that the paper searches: from 160 ms after maze onset to
    200 ms before movement. ``shorter_hold`` gives the briefer plan's time in that epoch; it
    is negative for a reversal outside it. ``change_of_mind`` thus leaves out the reversals that
    are hardest to find, and the default ``plan_noise`` was chosen with the share found in view.

    Parameters
    ----------
    seed
        Seeds everything.
    n_trials, n_units
        The size of the recording.
    vacillation
        The probability that a free choice with a long delay is reversed unprompted.
    switching
        The probability of following a barrier change that favors the other side.
    replanning
        Seconds added to the reaction when the planned side is blocked around the go cue.
    hesitation
        Mean seconds added to the reaction when a newly opened side is not taken.
    indecision
        The probability that a free choice with no delay starts on the other side, and is slow.
    overt
        The probability that a free reach turns to the other target in flight.
    tuning
        The typical change in a unit's log rate between no plan and a full one.
    plan_noise
        The SD of noise that units share along the plan's own axis, where a full plan is 1.
    """
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(n_trials):
        trial = _draw_maze(rng)
        trial |= _decide(
            trial, rng, vacillation, switching, replanning, hesitation, indecision, overt
        )
        rows.append(trial)
    trials = pd.DataFrame(rows)
    trials["movement"] = (trials["delay"] + trials["reaction"]).round(3)
    duration = 0.4 + trials["movement"] + REACH_DURATION + 0.2
    trials["stop"] = (duration + 0.1).cumsum()
    trials["start"] = trials["stop"] - duration
    trials["maze"] = trials["start"] + 0.4

    times = np.arange(0, trials["stop"].iloc[-1] + 0.1, _STEP)
    current = trials.iloc[np.maximum(np.searchsorted(trials["start"], times) - 1, 0)]
    since_maze = times - current["maze"].to_numpy()
    hand = hand_path(current, since_maze, rng)
    in_pmd = np.arange(n_units) % 2 == 0
    return Lab(
        _recipe(seed),
        {
            "trials.csv": _lab_table(trials),
            "barriers.csv": barriers(trials),
            "hand.csv": pd.DataFrame({"time": times, "x": hand[:, 0], "y": hand[:, 1]}).round(2),
        },
        _truth(trials),
        _spikes(
            current, since_maze + _STEP / 2, np.where(in_pmd, 1.2, 0.8) * tuning, plan_noise, rng
        ),
        pd.DataFrame({"area": np.where(in_pmd, "PMd", "M1")}),
    )


def _exponential(rng: np.random.Generator, longest: float) -> float:
    """The paper's waits: exponential with a time constant of 500 ms, and truncated."""
    return round(float(-0.5 * np.log1p(rng.random() * np.expm1(-longest / 0.5))), 3)


def _draw_maze(rng: np.random.Generator) -> dict[str, Any]:
    """Times count from maze onset."""
    levels = _MAZES[rng.integers(len(_MAZES))]
    delay = 0.0 if rng.random() < 0.1 else _exponential(rng, 1.0)
    change, side = _exponential(rng, 1.2), int(rng.integers(2))
    after = (levels[side] + int(rng.integers(1, 3))) % 3
    happens = rng.random() < 0.75 and 0 < change < delay + 0.1
    return {
        "family": "TS"[rng.integers(2)],
        "left": levels[0],
        "right": levels[1],
        "delay": delay,
        "change": change if happens and min(after, levels[1 - side]) < _BLOCKED else np.nan,
        "side": side,
        "after": after,
        "success": rng.random() < 0.95,
    }


def _decide(
    maze: dict[str, Any],
    rng: np.random.Generator,
    vacillation: float,
    switching: float,
    replanning: float,
    hesitation: float,
    indecision: float,
    overt: float,
) -> dict[str, Any]:
    levels, delay, change = (maze["left"], maze["right"]), maze["delay"], maze["change"]
    free = _BLOCKED not in levels
    plan = int(rng.random() < expit(1.5 * (levels[0] - levels[1])) if free else np.argmin(levels))
    reaction, cause, reversal, hesitated = 0.27 + rng.gamma(4, 0.015), "", np.nan, False
    if not np.isnan(change):
        side, after = maze["side"], maze["after"]
        favored = side if after < levels[side] else 1 - side
        available = favored == side or levels[favored] < _BLOCKED
        forced_off = side == plan and after == _BLOCKED
        if forced_off or (favored != plan and available and rng.random() < switching):
            cause, reversal = "blocked" if forced_off else "invited", change + _PLAN_LATENCY + 0.03
            reaction += replanning * (change > delay - 0.05)
        elif levels[side] == _BLOCKED and hesitation:
            reaction, hesitated = reaction + rng.exponential(hesitation), True
    elif free and delay >= 0.3 and rng.random() < vacillation:
        cause, reversal = "vacillation", rng.uniform(0.25, delay)
    elif free and delay == 0 and rng.random() < indecision:
        cause, reversal = "indecision", rng.uniform(0.18, 0.28)
        reaction += reversal - _PLAN_LATENCY
    elif free and rng.random() < overt:
        cause, reversal = "overt", delay + reaction + 0.15
    return {
        "plan": plan,
        "choice": 1 - plan if cause else plan,
        "cause": cause,
        "reversal": reversal,
        "reaction": reaction,
        "hesitated": hesitated,
    }


def _spikes(
    current: pd.DataFrame,
    since_maze: Floats,
    tuning: Floats,
    plan_noise: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """Log rates mix the plan, signals common to both sides, and shared smooth noise."""
    since_movement = since_maze - current["movement"].to_numpy()
    engaged = expit((since_maze - _PLAN_LATENCY) / 0.02) * expit((0.6 - since_movement) / 0.04)
    reversed_ = expit((since_maze - current["reversal"].fillna(np.inf).to_numpy()) / 0.02)
    plan = engaged * (2 * current["plan"].to_numpy() - 1) * (1 - 2 * reversed_)
    family = np.where(current["family"] == "T", 1.0, -1.0)
    moving = np.exp(-(((since_movement - 0.15) / 0.12) ** 2) / 2)
    noise = np.array(
        [
            gaussian_filter1d(rng.normal(size=len(plan)), width) * (4 * np.pi * width**2) ** 0.25
            for width in np.r_[0.1, np.geomspace(0.05, 0.3, _N_SHARED)] / _STEP
        ]
    )
    plan += plan_noise * noise[0]
    signals = np.vstack([plan, engaged, engaged * family, moving, noise[1:]])
    edges = _STEP * np.arange(len(plan) + 1.0)
    spikes = []
    for strength in tuning:
        weights = rng.normal(size=len(signals)) * [strength, 0.3, 0.1, 0.4, *[0.1] * _N_SHARED]
        rate = rng.lognormal(np.log(12), 0.5) * np.exp(weights @ signals)
        spikes += poisson_spikes(edges, rate[:, None], rng)
    return spikes


def _truth(trials: pd.DataFrame) -> pd.DataFrame:
    hold = np.minimum(trials["reversal"] - 0.16, trials["movement"] - 0.2 - trials["reversal"])
    hold = hold.where(trials["success"] & (trials["delay"] >= 0.3)).round(3)
    return pd.DataFrame(
        {
            "trial": trials.index,
            "change_of_mind": hold >= 0.1,
            "shorter_hold": hold,
            "plan_reversed": trials["cause"] != "",
            "cause": trials["cause"],
            "reversal_time": trials["reversal"].round(3),
            "first_plan": trials["plan"],
            "choice": trials["choice"],
            "hesitated": trials["hesitated"],
        }
    )


def _lab_table(trials: pd.DataFrame) -> pd.DataFrame:
    names, changed = np.array(DIFFICULTIES), trials["change"].notna()
    table = pd.DataFrame(
        {
            "start": trials["start"],
            "stop": trials["stop"],
            "maze_on": trials["maze"],
            "go": trials["maze"] + trials["delay"],
            "move": trials["maze"] + trials["movement"],
            "reach": np.array(SIDES)[trials["choice"]],
            "rewarded": trials["success"].astype(int),
            "family": trials["family"],
            "left": names[trials["left"]],
            "right": names[trials["right"]],
            "change_at": trials["maze"] + trials["change"],
            "change_side": np.where(changed, np.array(SIDES)[trials["side"]], ""),
            "change_to": np.where(changed, names[trials["after"]], ""),
        }
    )
    return table.join(targets(trials)).round(3)


def _recipe(seed: int) -> dict[str, Any]:
    shape = ("trial", "x", "y", "half_width", "half_height", "barrier", "difficulty")
    return {
        "task": "maze",
        **metadata("maze", seed),
        "trials": {
            "file": "trials.csv",
            "columns": {
                "start_time": "start",
                "stop_time": "stop",
                "maze_onset_time": "maze_on",
                "go_cue_time": "go",
                "movement_onset_time": "move",
                "choice": "reach",
                "success": "rewarded",
                "maze_family": "family",
                "left_difficulty": "left",
                "right_difficulty": "right",
                "barrier_change_time": "change_at",
                "barrier_change_side": "change_side",
                "barrier_change_to": "change_to",
                "left_target_position": ["left_x", "left_y"],
                "right_target_position": ["right_x", "right_y"],
            },
            "arms": list(SIDES),
        },
        "barriers": {"file": "barriers.csv", "columns": {role: role for role in shape}},
        "series": [
            {
                "name": "hand_position",
                "file": "hand.csv",
                "time": "time",
                "columns": ["x", "y"],
                "unit": "mm",
            }
        ],
    }
