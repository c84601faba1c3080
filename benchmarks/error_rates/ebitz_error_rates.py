"""How often each of Ebitz's tests gives p <= 0.05, with its effect planted and absent.

    python benchmarks/error_rates/ebitz_error_rates.py [CONDITION...] [--runs N]

About a fifth of the trials are exploratory. For each test it prints the share of recordings with
p <= 0.05, the chance of so many at a true rate of 5%, and the mean effect with its standard error,
which shows any bias that a group test would pick up.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
from scipy.stats import binom

from nwb_explore import analyses
from nwb_explore.errors import UnsuitableError
from nwb_explore.messages import muted

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.state_sessions import NO_EFFECT, simulated_session

FEW = {"n_permutations": 99}
COARSE = {**FEW, "bin_size": 0.05, "step": 0.05}


def pairs(result, prefix):
    """Each (effect, p value) in a result's summary."""
    summary = result.summary
    found = {
        f"{prefix} {key}": (value, summary[f"{key}_p_value"])
        for key, value in summary.items()
        if f"{key}_p_value" in summary
    }
    if "p_value" in summary:
        found[prefix] = (
            summary.get("state_effect", summary.get("excess_scatter")),
            summary["p_value"],
        )
    return found


def with_bins(result):
    bins = result.tables["effects"]
    bins = bins[bins["measure"] == "scatter"] if "measure" in bins else bins
    anywhere = {f"{result.analysis} any bin or lag": (None, bins["corrected_p_value"].min())}
    return pairs(result, result.analysis) | anywhere


def neurons(session):
    found = with_bins(analyses.selectivity.stored(session, **COARSE))
    return found | with_bins(analyses.subspace.stored(session, **COARSE)) | transitions(session)


def lags(session):
    return with_bins(analyses.autocorrelation(session, **FEW))


def transitions(session):
    analyses.subspace.stored(session, **COARSE)
    return pairs(analyses.scatter_transitions(session), "transitions")


def decoding(session):
    return pairs(analyses.state_decoding(session, n_samples=5, n_permutations=39), "decoding")


def mixing(session):
    analyses.subspace.stored(session, **COARSE)
    return pairs(analyses.scatter_mixing(session, n_bootstraps=99), "mixing")


def rewards(session):
    result = analyses.reward_history.stored(session, **FEW)
    found = {"rewards kernel": (result.summary["kernel_lag_1"], result.summary["kernel_p_value"])}
    return found | pairs(result, "rewards")


def confounds(session):
    analyses.reward_history.stored(session, n_folds=2, **FEW)
    terms = analyses.state_confounds(session, **FEW).tables["terms"].query("term == 'state'")
    return {f"{t.measure} given {t.confound}": (t.estimate, t.p_value) for t in terms.itertuples()}


def papers_way(session):
    in_sample = {"cross_fit": False, **COARSE}
    found = pairs(analyses.selectivity(session, **in_sample), "selectivity in sample")
    found |= pairs(analyses.subspace(session, **in_sample), "subspace in sample")
    found |= pairs(analyses.autocorrelation(session, null="bootstrap", n_bootstraps=199), "pairs")
    analyses.subspace.stored(session, **COARSE)
    steps = pairs(analyses.scatter_transitions(session, step_null="bootstrap"), "bootstrap")
    return found | {key: value for key, value in steps.items() if "step" in key}


def papers_mixing(session):
    return pairs(analyses.scatter_mixing(session, noise="averaged", n_bootstraps=99), "averaged")


INDIFFERENT = {"reward_sensitivity": 0, "slowing": 0}
DRIFT = {**NO_EFFECT, "drift": 0.5}
LARGE = {"n_trials": 1000, "n_units": 30}
STRONG = {**LARGE, "tuning": 1.5, "explore_tuning": 0, "fluctuation": 0, "true_states": True}
CONDITIONS = {  # the number of recordings, the simulator's settings, and the tests
    "drift": (200, DRIFT, [neurons, lags, decoding, confounds]),
    "absent": (100, {**NO_EFFECT, **INDIFFERENT}, [neurons, lags, decoding, rewards]),
    "planted": (20, LARGE, [neurons, lags, decoding, rewards, confounds]),
    "paper": (30, DRIFT, [papers_way]),
    "mixture": (100, {**DRIFT, "carryover": 0.5}, [mixing, papers_mixing]),
    "by-rewards": (20, STRONG, [transitions]),
    "by-trials": (20, {**STRONG, "recovery_by": "trials", "recovery": 5}, [transitions]),
    "abrupt": (40, {**STRONG, "recovery": 0}, [mixing, transitions]),
    "many-units": (10, {**STRONG, "recovery_by": "trials", "n_units": 200}, [transitions]),
    "learning": (20, {"n_trials": 1000, "n_units": 0, "true_states": True}, [rewards]),
    "abrupt-hmm": (10, {**STRONG, "recovery": 0, "true_states": False}, [transitions]),
}


def measure(condition, seeds, only=None):
    _, settings, tests = CONDITIONS[condition]
    rows = []
    for seed in seeds:
        session = simulated_session(seed=seed, **{"n_trials": 600, "n_units": 20} | settings)
        for test in (test for test in tests if only in (None, test.__name__)):
            try:
                rows += [(name, *pair) for name, pair in test(session).items()]
            except UnsuitableError:
                continue  # shows as fewer runs
    found = pd.DataFrame(rows, columns=["test", "effect", "p"]).dropna(subset="p")
    return found.groupby("test", sort=False).agg(
        runs=("p", "size"),
        significant=("p", lambda p: (p <= 0.05).mean()),
        chance=("p", lambda p: binom.sf((p <= 0.05).sum() - 1, len(p), 0.05)),
        mean=("effect", "mean"),
        standard_error=("effect", "sem"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conditions", nargs="*", default=list(CONDITIONS))
    parser.add_argument("--runs", type=int, help="the number of recordings in each condition")
    parser.add_argument("--first-seed", type=int, default=50_000)
    parser.add_argument("--only", help="run one function of this script, such as lags")
    given = parser.parse_args()
    for condition in given.conditions:
        runs = given.runs or CONDITIONS[condition][0]
        with muted():
            table = measure(condition, range(given.first_seed, given.first_seed + runs), given.only)
        print(f"\n{condition}\n{table.round(4).to_string()}", flush=True)
