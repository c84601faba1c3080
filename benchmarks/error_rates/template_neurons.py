"""How often each template test gives p <= 0.05, with its effect planted and absent.

Usage: python benchmarks/error_rates/template_neurons.py [PLANTED_SEEDS] [ABSENT_SEEDS]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nwb_explore as nx
from nwb_explore.analyses.template._template_updates import update_tables
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.models.template.template_update import template_steps
from nwb_explore.simulate.template import simulate, simulate_search

N_TRIALS, N_UNITS, N_PERMUTATIONS = 1000, 24, 39
Row = dict[str, float]


def value(session: nx.Session) -> Row:
    result = nx.analyses.value_coding(
        session, step=None, n_bootstraps=200, n_permutations=N_PERMUTATIONS
    )
    summary, pairs = result.summary, result.tables["pairs"].set_index(["first", "second"])
    return {
        "generalization": summary["template_generalization"],
        "p reliability": summary["chosen_value_p_value"],
        "p template alignment": summary["template_alignment_p_value"],
        "p template specificity": summary["template_specificity_p_value"],
        "p local-global alignment": pairs["alignment_p_value"]["chosen_value at 1", "chosen_value"],
    }


def template(session: nx.Session) -> Row:
    tuning = nx.analyses.template_tuning(session, n_permutations=N_PERMUTATIONS)
    decoded = nx.analyses.template_decode(session, n_permutations=N_PERMUTATIONS)
    updates = decoded.tables["updates"].set_index(["source", "rpe_sign"])
    return {
        "p tuning": tuning.summary["estimated_template_p_value"],
        "p decoding": decoded.summary["p_value"],
        "p approach": updates["approach_p_value"]["decoded", "positive"],
        "p update": updates["update_p_value"]["decoded", "positive"],
    }


def shuffles(session: nx.Session) -> Row:
    tuning = nx.analyses.template_tuning(session, n_permutations=19, null="shuffle", split="random")
    decoded = nx.analyses.template_decode(session, n_permutations=19, null="shuffle")
    return {
        "p tuning, shuffled": tuning.summary["estimated_template_p_value"],
        "p decoding, shuffled": decoded.summary["p_value"],
    }


def behavior(session: nx.Session) -> Row:
    result = session.results["template-model"]
    terms = result.tables["regressions"].set_index(["outcome", "term"])["p_value"]
    return {
        "p best value": terms["subject", "best_value"],
        "p learning curve": result.tables["learning_curve"]
        .query("template == 'current'")["corrected_p_value"]
        .min(),
    }


def run(tests: list[Callable[[nx.Session], Row]], seed: int, settings: dict[str, Any]) -> Row:
    lab = simulate(**{"seed": seed, "n_trials": N_TRIALS, "n_units": N_UNITS} | settings)
    with tempfile.TemporaryDirectory() as folder, muted():
        (path,) = convert(lab.write(Path(folder)), Path(folder) / "day.nwb")
        with nx.open_session(path) as session:
            session.save(nx.analyses.template_model(session, compare=False, n_starts=1))
            return {name: found for test in tests for name, found in test(session).items()}


def fixed_template(seed: int) -> Row:
    """A noisy reading of the true template, which no reward ever moves."""
    rng = np.random.default_rng(seed)
    search = simulate_search(N_TRIALS, "reset", rng)
    reading, rpe = search.template + rng.vonmises(0, 2, N_TRIALS), search.variables.rpe
    steps = template_steps(reading, search.colors[np.arange(N_TRIALS), search.choices], rpe)
    positive = update_tables({"decoded": steps}, rpe)["updates"].iloc[0]
    names = ("approach", "update", "approach_rpe", "size_rpe", "size_distance")
    return {f"p {name}": positive[f"{name}_p_value"] for name in names}


def report(title: str, rows: list[Row]) -> None:
    print(title, flush=True)
    for name, values in pd.DataFrame(rows).items():
        if name.startswith("p "):
            print(f"  {name[2:]}: {(values <= 0.05).sum()} of {values.count()}")
        else:
            print(f"  {name}: {values.mean():.2f} (SD {values.std():.2f}, n = {values.count()})")


if __name__ == "__main__":
    n_planted = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    n_absent = int(sys.argv[2]) if len(sys.argv) > 2 else 40
    silent = {"value_gain": 0, "template_gain": 0, "drift": 0.3}
    for title, tests, n_seeds, settings in (
        ("Shared value code", [value, template, behavior], n_planted, {}),
        ("Template-specific value codes", [value], n_planted, {"value_code": "specific"}),
        ("Drift alone", [value, template, shuffles], n_absent, silent),
        ("No learning", [behavior], n_absent, {"rule": "no-value", "n_units": 0}),
    ):
        report(title, [run(tests, seed, settings) for seed in range(n_seeds)])
    report("A template that reward does not move", [fixed_template(seed) for seed in range(200)])
