"""The simulated mazes' targets, barriers and reaches, in millimeters.

Each side is the other's mirror image. The S family is the T family upside down on the left.
"""

import numpy as np
import pandas as pd

from nwb_explore.models._types import Floats, Ints
from nwb_explore.tasks.maze_barriers import DIFFICULTIES, RECTANGLE, SIDES

REACH_DURATION = 0.5
_TARGET = 120.0
_KEY = 60.0
_KEY_TOPS = np.array([15.0, 40.0, 90.0])  # easy, hard, blocked; the frame is at 90


def _upward(family: pd.Series, side: Ints | int) -> Floats:
    return np.where((family == "S") & (side == 0), -1.0, 1.0)


def targets(trials: pd.DataFrame) -> pd.DataFrame:
    """Both targets of each trial."""
    return pd.DataFrame(
        {"left_x": -_TARGET, "left_y": 0.0, "right_x": _TARGET, "right_y": 0.0}, index=trials.index
    )


def barriers(trials: pd.DataFrame) -> pd.DataFrame:
    """Each trial's key barriers as they start, and as they become if they change."""
    changed = trials[trials["change"].notna()]
    parts = [_key_barriers(trials, side, trials[name]) for side, name in enumerate(SIDES)]
    parts.append(_key_barriers(changed, changed["side"].to_numpy(), changed["after"]))
    return pd.concat(parts).sort_values("trial", kind="stable")


def _key_barriers(trials: pd.DataFrame, side: Ints | int, levels: pd.Series) -> pd.DataFrame:
    top, frame = _KEY_TOPS[levels], _KEY_TOPS[-1]
    y = _upward(trials["family"], side) * (top - frame) / 2
    shape = (_KEY * (2 * side - 1), y, 5.0, (top + frame) / 2)
    return pd.DataFrame(
        {
            "trial": trials.index,
            **dict(zip(RECTANGLE, shape, strict=True)),
            "barrier": np.array(SIDES)[side],
            "difficulty": np.array(DIFFICULTIES)[levels],
        }
    )


def hand_path(current: pd.DataFrame, since_maze: Floats, rng: np.random.Generator) -> Floats:
    """The hand at each sample, whose trial is the matching row of ``current``."""
    since_movement = since_maze - current["movement"].to_numpy()
    side = current["choice"].to_numpy()
    level = np.where(side == 0, current["left"], current["right"])
    level = np.where(current["change"].notna() & (current["side"] == side), current["after"], level)
    pace, swing = rng.normal(1, 0.04, (2, current.index.max() + 1))[:, current.index]
    turned = (current["cause"] == "overt").to_numpy()

    along = _minimum_jerk(pace * (since_movement - 0.15 * turned) / (REACH_DURATION - 0.05))
    height = _upward(current["family"], side) * (_KEY_TOPS[level] + 20) * swing
    false_start = 40 * turned * np.sin(np.pi * _minimum_jerk(since_movement / 0.35))
    x = (2 * side - 1) * (_TARGET * along - false_start)
    back = 1 - _minimum_jerk((since_movement - REACH_DURATION - 0.15) / 0.15)
    path = np.c_[x, height * np.sin(np.pi * along)] * back[:, None]
    return path + rng.normal(0, 0.1, path.shape)


def _minimum_jerk(phase: Floats) -> Floats:
    phase = np.clip(phase, 0, 1)
    return phase**3 * (10 - 15 * phase + 6 * phase**2)
