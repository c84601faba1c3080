"""How well a value code is decoded within and across templates, if shared and if specific.

Usage: python benchmarks/error_rates/population_recovery.py [SEEDS]
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate.template import simulate

VALUE = {"label": "chosen_value", "condition": "estimated_template"}
CENTERED = VALUE | {"center_conditions": True}
TEMPLATE = {"label": "estimated_template"}
NOTHING = {"value_gain": 0.0, "template_gain": 0.0, "drift": 0.3}
SCENARIOS: dict[str, tuple[dict[str, Any], dict[str, dict[str, Any]]]] = {
    "shared": ({}, {"value": VALUE, "centered": CENTERED, "template": TEMPLATE}),
    "specific": ({"value_code": "specific"}, {"value": VALUE, "centered": CENTERED}),
    "drift alone": (NOTHING, {"value": VALUE, "template": TEMPLATE}),
}
N_DAYS = 2
ACCURACIES = ("balanced_accuracy", "within_accuracy", "across_accuracy")


def day(folder: Path, seed: int, knobs: dict[str, Any]) -> Path:
    """One day, with the agent's own value and template among its trial columns."""
    lab = simulate(seed=seed, n_trials=600, n_units=12, **knobs)
    lab.tables["trials.csv"][list(VALUE.values())] = lab.truth[list(VALUE.values())]
    convert(lab.write(folder), folder / "day.nwb")
    return folder / "day.nwb"


def measure(scenario: str, seed: int) -> list[dict[str, Any]]:
    knobs, questions = SCENARIOS[scenario]
    rows = []
    with tempfile.TemporaryDirectory() as name, muted(), ExitStack() as stack:
        files = [day(Path(name, str(k)), N_DAYS * seed + k, knobs) for k in range(N_DAYS)]
        sessions = [stack.enter_context(nx.open_session(file)) for file in files]
        for question, options in questions.items():
            summary = nx.analyses.population_decode(
                sessions,
                circular=["estimated_template"],
                bin_size=None,
                min_trials=5,
                n_resamples=10,
                n_permutations=0,
                **options,
            ).summary
            accuracies = {key: summary[key] for key in ACCURACIES if key in summary}
            rows.append({"scenario": f"{scenario}: {question}", **accuracies})
    return rows


if __name__ == "__main__":
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    runs = [row for name in SCENARIOS for seed in range(n_seeds) for row in measure(name, seed)]
    print(f"Means of {n_seeds} seeds")
    print(pd.DataFrame(runs).groupby("scenario", sort=False).mean().T.round(3).to_string())
