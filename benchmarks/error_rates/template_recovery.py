"""Does BIC pick the rule that generated 10,000 trials, and is its template recovered?

Usage: python benchmarks/error_rates/template_recovery.py [SEEDS]
"""

import sys
import time

import numpy as np
import pandas as pd

from nwb_explore.models import TemplateLearner
from nwb_explore.models.stats.circular import centered_correlation, circular_correlation
from nwb_explore.models.template.template_learner import Rule
from nwb_explore.simulate.template import simulate_search

RULES: tuple[Rule, ...] = ("reset", "no-reset", "win-stay-lose-forget")


def recover(rule: Rule, seed: int) -> dict[str, object]:
    search = simulate_search(10_000, rule, np.random.default_rng(seed))
    trials = search.colors, search.choices, search.rewards
    display = {"locations": search.locations, "sizes": search.sizes}
    fits, seconds = [], []
    for rival in RULES:
        started = time.process_time()
        fits.append(TemplateLearner(rule=rival).fit(*trials, **display))
        seconds.append(time.process_time() - started)
    best, second, _ = sorted(fits, key=lambda fit: fit.bic_)
    templates = best.variables(*trials, **display).estimated_template
    return {
        "generated": rule,
        "picked": best.rule == rule,
        "bic_margin": second.bic_ - best.bic_,
        "fisher_lee": float(circular_correlation(templates, search.variables.estimated_template)),
        "centered": float(centered_correlation(templates, search.variables.estimated_template)),
        "above_truth": best.log_likelihood_ - search.agent.score(*trials, **display),
        "cpu_seconds": max(seconds),
    }


if __name__ == "__main__":
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    runs = pd.DataFrame([recover(rule, seed) for rule in RULES for seed in range(n_seeds)])
    worst = dict.fromkeys(["bic_margin", "fisher_lee", "centered", "above_truth"], "min")
    print(f"Worst of {n_seeds} seeds")
    print(
        runs.groupby("generated").agg({"picked": "sum", **worst, "cpu_seconds": "max"}).to_string()
    )
