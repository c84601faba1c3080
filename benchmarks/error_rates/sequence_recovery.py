"""How often does each test of the sequence analyses fire, with its effect planted and absent?

Usage: python benchmarks/error_rates/sequence_recovery.py [SEEDS]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate.sequence import simulate

SCENARIOS: dict[str, dict[str, Any]] = {
    "belief": {"clustering": 0.5, "kinematic_gain": 0.1},
    "instant": {"sequence_code": "instant"},
    "none": {"sequence_code": "none"},
    "none, drift": {"sequence_code": "none", "drift": 0.4},
    "from correct": {"learning_from_correct": 0.5, "learning_from_error": 0.05},
    "from error": {"learning_from_correct": 0.05, "learning_from_error": 0.5},
}
EFFECTS = ("current_slope", "previous_slope", "discovery_gain", "last_correct")


def measure(scenario: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name, muted():
        folder = Path(name)
        lab = simulate(seed=seed, n_trials=600, n_units=12, **SCENARIOS[scenario])
        convert(lab.write(folder), folder / "day.nwb")
        with nx.open_session(folder / "day.nwb") as session:
            quick = {"n_ensembles": 0, "n_bootstraps": 2}
            posterior = nx.analyses.sequence_posterior(session, **quick).summary
            paper = nx.analyses.sequence_posterior(session, hold_out="trials", **quick).summary
            units = nx.analyses.sequence_units(session, n_permutations=199).summary
    return {
        "scenario": scenario,
        **{effect: posterior[effect] for effect in EFFECTS},
        **{f"{effect}: p<0.05": posterior[f"{effect}_p_value"] < 0.05 for effect in EFFECTS},
        "current_plain_slope": posterior["current_plain_slope"],
        "accuracy": posterior["balanced_accuracy"],
        "accuracy, holding out trials": paper["balanced_accuracy"],
        **{key: value for key, value in units.items() if key.startswith("fraction_")},
        "distance: p<0.05": units["distance_p_value"] < 0.05,
    }


if __name__ == "__main__":
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    runs = pd.DataFrame([measure(name, seed) for name in SCENARIOS for seed in range(n_seeds)])
    print(f"Means of {n_seeds} recordings")
    print(runs.groupby("scenario", sort=False).mean().T.round(3).to_string())
