"""How often the bandit models recover what generated the data, at the papers' sizes.

Run with ``python benchmarks/error_rates/daw_recovery.py``.
"""

from collections import Counter

import numpy as np

from nwb_explore.models.bandit_behavior.mixture import GeometricMixture
from nwb_explore.models.learners.kalman import KalmanBandit, share_nested_fits
from nwb_explore.simulate.gaussian_bandit import draw_payoffs, make_agent

RULES = ("softmax", "epsilon-greedy", "bonus")
TIME_CONSTANTS = np.array([1.6, 17.2])


def winning_rule(rule, rng):
    """Fit every rule to 14 people of 300 trials, each with a beta or epsilon of their own."""
    noise, games = "epsilon" if rule == "epsilon-greedy" else "beta", []
    for _ in range(14):
        agent = make_agent(rule)
        agent.fixed[noise] *= rng.uniform(0.3, 1.7)  # about the paper's spread between people
        payoffs, missed = draw_payoffs(300, rng)[1], rng.random(300) < 0.01
        games.append(agent.simulate(payoffs, missed=missed, random_state=rng))
    choices, rewards = zip(*games, strict=True)
    models = {rival: KalmanBandit(4, rule=rival, n_starts=4) for rival in RULES}
    share_nested_fits(models.values())
    return min(RULES, key=lambda rival: models[rival].fit(choices, rewards).bic_)


def time_constant_errors(rng):
    """Fit 28 recordings of 1,000 trials, each ending in a run that is cut short."""
    lengths, censored = [], []
    for _ in range(28):
        ends = rng.geometric(1 / rng.choice(TIME_CONSTANTS, 1000, p=[0.7, 0.3])).cumsum()
        runs = np.diff(np.r_[0, ends[ends < 1000], 1000])
        lengths += list(runs)
        censored += [False] * (len(runs) - 1) + [True]
    found = GeometricMixture().fit(lengths, censored=censored).time_constants_
    return np.abs(found / TIME_CONSTANTS - 1)


def main():
    rng = np.random.default_rng(0)
    errors = 100 * np.array([time_constant_errors(rng) for _ in range(100)])
    print(f"Time constants, 100 simulations: median error {np.median(errors, axis=0).round(1)}%,")
    print(f"largest {errors.max(axis=0).round(1)}%")
    for rule in RULES:
        print(f"{rule}: BIC picks {dict(Counter(winning_rule(rule, rng) for _ in range(10)))}")


if __name__ == "__main__":
    main()
