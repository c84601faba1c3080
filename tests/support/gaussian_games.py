"""Games of the four-armed bandit with drifting payoffs, for the tests of the learning models."""

import numpy as np

from nwb_explore.simulate import gaussian_bandit
from nwb_explore.simulate.gaussian_bandit import draw_payoffs, make_agent

TRUE_AGENT = [f"{name}={value}" for name, value in make_agent("softmax").fixed.items()]
FILTER = {"decay": 0.9, "center": 45.0, "diffusion_sd": 5.0, "observation_sd": 4.0}
FILTER |= {"initial_mean": 60.0, "initial_sd": 7.0}


def game(seed=0, n_trials=200):
    lab = gaussian_bandit.simulate(seed=seed, n_trials=n_trials, miss_rate=0.05)
    return lab.truth["choice"].to_numpy(), lab.tables["trials.csv"]["points"].to_numpy(copy=True)


def play(rule="softmax", seed=0, n_trials=300):
    rng = np.random.default_rng(seed)
    return make_agent(rule).simulate(draw_payoffs(n_trials, rng)[1], random_state=rng)


def messy(seed=0):
    """Choices with misses, unknown rewards and three blocks."""
    choices, rewards = play(seed=seed, n_trials=90)
    choices[[0, 7, 8, 30, 89]], rewards[[3, 29, 60]] = -1, np.nan
    return choices, rewards, np.repeat([5, 2, 5], 30)


def choice_probability(values, choice, p):
    if "beta" in p:
        return np.exp(p["beta"] * values[choice]) / np.exp(p["beta"] * values).sum()
    best = np.flatnonzero(values == values.max())
    return p["epsilon"] / 4 + (1 - p["epsilon"]) * (choice in best) / len(best)
