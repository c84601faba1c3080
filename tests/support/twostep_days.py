"""Real days of two monkeys (Miranda et al. 2025), for planting effects on real spikes."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SHARED = Path(__file__).parents[3] / "shared" / "data"
FOLDER = Path(os.environ.get("NWB_EXPLORE_TEST_DATA", SHARED)) / "twostep-days"


class Day(NamedTuple):
    trials: pd.DataFrame  # as in the file, with times in ms
    spikes: list[np.ndarray]  # in seconds


@cache
def days():
    return [
        Day(
            pd.read_csv(table),
            [np.sort(np.load(cell).ravel()) / 1000 for cell in sorted(table.parent.rglob("*.npy"))],
        )
        for table in sorted(FOLDER.glob("*/day*/trials.csv"))
    ]
