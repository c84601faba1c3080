"""How often each test of bandit behavior and signals gives p <= 0.05, with and without an effect.

python benchmarks/error_rates/daw_calibration.py [runs] [exploration] [rates] [bold] [leak]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from nwb_explore import analyses, messages
from nwb_explore.simulate import gaussian_bandit

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.bandit_agents import explorer, run_choices, two_rate_learner
from support.bandit_sessions import bandit_session, lab_session

N = 200


def report(title, summaries, effect=None):
    table = pd.DataFrame(summaries)
    rates = {key: f"{(table[key] <= 0.05).mean():.1%}" for key in table if key.endswith("p_value")}
    print(f"{title} (n = {len(table)}): {rates}")
    for key in effect or ():
        values = table[key].dropna()
        groups = values.to_numpy()[: len(values) // 10 * 10].reshape(-1, 10)
        found = (stats.ttest_1samp(groups, 0, axis=1).pvalue <= 0.05).sum()
        print(
            f"    {key}: mean {values.mean():.4f} +- {values.sem():.4f}, above 0 in "
            f"{(values > 0).mean():.0%}; t test in {found} of {len(groups)} groups of 10"
        )


def runs(rng):
    cases = {
        "one time constant": ((5, 5), 0),
        "two": ((1.6, 17.2), 0),
        "two, alternating": ((1.6, 17.2), 0.5),
    }
    for title, (taus, alternation) in cases.items():
        sessions = (bandit_session(run_choices(rng, taus, alternation)) for _ in range(N))
        results = [analyses.switching(s, max_components=2, n_permutations=199) for s in sessions]
        report(title, [r.summary for r in results], ["order_effect"])


def exploration(rng):
    for biased in (False, True):
        sessions = [bandit_session(explorer(rng, biased)) for _ in range(N // 2)]
        for null in ("simulate", "redraw"):
            results = [
                analyses.hmm_checks(s, null=null, n_bootstraps=39, n_starts=2) for s in sessions
            ]
            keys = ["biased_delta_bic", "information_above_random", "information_below_biased"]
            report(f"biased={biased}, null={null}", [r.summary for r in results], keys)


def rates(rng):
    for explore_alpha in (0.3, 0.7):
        sessions = [
            bandit_session(*two_rate_learner(rng, 0.3, explore_alpha)) for _ in range(N // 2)
        ]
        for labels in ("causal", "viterbi"):
            results = [
                analyses.delta_rule(s, extra_rate="explore", labels=labels) for s in sessions
            ]
            report(
                f"rates 0.3 and {explore_alpha}, {labels}",
                [r.summary for r in results],
                ["extra_alpha"],
            )


def bold(rng):
    regions = ["frontopolar", "striatum", "vmpfc", "ofc", "control"]
    for effect, n in ((0, N // 2), (1, N // 4)):
        sessions = [
            lab_session(gaussian_bandit.simulate(seed=seed, effect=effect))
            for seed in rng.integers(2**31, size=n)
        ]
        for response in ("hrf", "free"):
            results = [analyses.signals(session, response=response) for session in sessions]
            fits = pd.concat(result.tables["regressors"] for result in results)
            adjusted = pd.concat(result.tables["confounds"] for result in results).query(
                "regressor == 'explore'"
            )
            fits = pd.concat(
                [
                    fits.assign(p_value=fits["f_p_value"]),
                    adjusted.assign(regressor="adjusted_explore"),
                ]
            )
            found = (
                (fits["p_value"] <= 0.05)
                .groupby([fits["regressor"], fits["channel"]])
                .mean()
                .unstack()
            )
            found.columns = regions
            print(f"effect={effect}, response={response} (n = {n})")
            print(
                found.assign(all=found.mean(axis=1))
                .drop(["decision", "outcome", "other_trial"])
                .round(3)
            )


def leak(rng):
    """Error in the fitted model moves part of the striatum's prediction error to reward."""
    labs = [gaussian_bandit.simulate(seed=seed) for seed in rng.integers(2**31, size=N // 4)]
    sessions = [lab_session(lab) for lab in labs]
    true = [
        f"{name}={value}" for name, value in gaussian_bandit.make_agent("softmax").fixed.items()
    ]
    fits = {
        "own": [analyses.kalman(session) for session in sessions],
        "pooled": analyses.kalman.pool(sessions),
        "true": [analyses.kalman(session, perseveration=True, fix=true) for session in sessions],
    }
    for name, results in fits.items():
        for session, result in zip(sessions, results, strict=True):
            session.save(result, name=name)
        found = [analyses.signals(s, channels="1", kalman_result=name).summary for s in sessions]
        report(f"striatum, {name} parameters", found)


if __name__ == "__main__":
    with messages.muted():
        for check in (runs, exploration, rates, bold, leak):
            if check.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                check(np.random.default_rng(0))
