"""How well does each detector find reversals that are spliced from real trials?

Usage: python benchmarks/error_rates/maze_splices.py [SEEDS]

The folder of real recordings is NWB_EXPLORE_TEST_DATA, or else ../shared/data.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import nwb_explore as nx
from nwb_explore.messages import muted

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from support.twostep_days import FOLDER
from support.yu_reach import reach_session

DATA = FOLDER.parent
MOUSE = {
    "task": "generic",
    "trials": {
        "relative_to_start": ["pole_out_time", "cue_start_time"],
        "where": {"response": "correct", "is_good": 1},
    },
}


def measure(session: nx.Session, n_seeds: int, **named: Any) -> None:
    results = [nx.analyses.changes_of_mind(session, seed=seed, **named) for seed in range(n_seeds)]
    scores = pd.concat(result.tables["detectors"] for result in results).drop(columns="threshold")
    print(results[0].finding)
    print(scores.groupby("detector", sort=False).agg(["mean", "min", "max"]).round(3).to_string())


def main(n_seeds: str = "5") -> None:
    with muted():
        mouse = nx.open_session(next((DATA / "dandi-000006").glob("*.nwb")), layout=MOUSE)
        measure(mouse, int(n_seeds), label="type", align="pole_out_time", end="cue_start_time")
        measure(reach_session(DATA), int(n_seeds), label="direction")


if __name__ == "__main__":
    main(*sys.argv[1:])
