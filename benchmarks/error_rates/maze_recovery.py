"""How many planted changes of mind are found, and do the splices foretell it?

Usage: python benchmarks/error_rates/maze_recovery.py planted|weak [SEEDS]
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

SCENARIOS: dict[str, dict[str, Any]] = {
    "planted": {},
    "weak": {"tuning": 0.1},
}
MEASURED = ("rule_recall", "rule_false_alarm_rate", "change_point_recall")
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
        change_point=minds.tables["trials"]["change_point"],
        overt=behavior.tables["trials"]["overt_candidate"],
        used=behavior.tables["trials"]["used"],
    )
    forced = minds.tables["rates"].set_index("trial_class").loc["forced"]
    return {
        "forced_accuracy": trace["forced_accuracy"],
        "found, of all in the epoch": trials["found"][trials["shorter_hold"] >= 0].mean(),
        "found, of those held 100 ms": trials["found"][trials["change_of_mind"]].mean(),
        "forced_rate": minds.summary["forced_rate"],
        "free_rate": minds.summary["free_rate"],
        "cpu_seconds": seconds,
        "change points, of all": trials["change_point"][trials["shorter_hold"] >= 0].mean(),
        "change points, of those held": trials["change_point"][trials["change_of_mind"]].mean(),
        "change points, of forced": forced["change_point_rate"],
        **{name: minds.summary[name] for name in MEASURED},
        "vacillation_p_value <= 0.05": float(minds.summary["vacillation_p_value"] <= 0.05),
    }, trials


def main(scenario: str = "planted", n_seeds: str = "8") -> None:
    rows, trials = zip(*(measure(scenario, seed) for seed in range(int(n_seeds))), strict=True)
    print(pd.DataFrame(rows).agg(["mean", "min", "max", "count"]).T.round(3).to_string())
    every = pd.concat(trials)
    holds = pd.cut(every["shorter_hold"], HOLDS, right=False)
    print(
        every.groupby(holds, observed=True)[["found", "change_point"]]
        .agg(["size", "sum", "mean"])
        .round(3)
    )
    used = every[every["used"]]
    print(used.groupby(used["cause"] == "overt")["overt"].agg(["size", "sum"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
