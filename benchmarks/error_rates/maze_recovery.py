"""How many planted changes of mind are found, and how often does each test fire without cause?

Usage: python benchmarks/error_rates/maze_recovery.py planted|weak|absent [SEEDS]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate.maze import simulate

EFFECTS = ("vacillation", "switching", "replanning", "hesitation", "indecision", "overt")
SCENARIOS: dict[str, dict[str, Any]] = {
    "planted": {},
    "weak": {"tuning": 0.1},
    "absent": {"n_units": 30, "tuning": 0.4, **dict.fromkeys(EFFECTS, 0.0)},
}
HOLDS = [-10, 0, 0.05, 0.1, 0.15, 0.2, 1]


def measure(scenario: str, seed: int) -> tuple[dict[str, Any], pd.DataFrame]:
    lab = simulate(seed=seed, **SCENARIOS[scenario])
    with tempfile.TemporaryDirectory() as name, muted():
        convert(lab.write(Path(name)), Path(name, "maze.nwb"))
        started = time.process_time()
        with nx.open_session(Path(name, "maze.nwb")) as session:
            behavior = nx.analyses.maze_behavior(session)
            session.save(behavior)
            session.save(minds := nx.analyses.changes_of_mind(session))
            trace = session.results["choice-trace"].summary
        seconds = time.process_time() - started
    trials = lab.truth.assign(
        found=minds.tables["trials"]["change_of_mind"],
        overt=behavior.tables["trials"]["overt_candidate"],
        used=behavior.tables["trials"]["used"],
    )
    p_values = {name: p for name, p in minds.summary.items() if name.endswith("p_value")}
    for row in minds.tables.get("rate_levels", pd.DataFrame()).itertuples():
        p_values |= {f"{row.kind}_rates": row.p_value, f"{row.kind}_rates_z": row.z_test_p_value}
    return {
        "forced_accuracy": trace["forced_accuracy"],
        "found, of all in the epoch": trials["found"][trials["shorter_hold"] >= 0].mean(),
        "found, of those held 100 ms": trials["found"][trials["change_of_mind"]].mean(),
        "forced_rate": minds.summary["forced_rate"],
        "free_rate": minds.summary["free_rate"],
        "cpu_seconds": seconds,
        **{f"{name} < 0.05": float(p < 0.05) for name, p in p_values.items() if pd.notna(p)},
    }, trials


def main(scenario: str = "planted", n_seeds: str = "8") -> None:
    rows, trials = zip(*(measure(scenario, seed) for seed in range(int(n_seeds))), strict=True)
    print(pd.DataFrame(rows).agg(["mean", "min", "max", "count"]).T.round(3).to_string())
    every = pd.concat(trials)
    holds = pd.cut(every["shorter_hold"], HOLDS, right=False)
    print(every.groupby(holds, observed=True)["found"].agg(["size", "sum", "mean"]).round(3))
    used = every[every["used"]]
    print(used.groupby(used["cause"] == "overt")["overt"].agg(["size", "sum"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
