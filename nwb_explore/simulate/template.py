"""Jahn's search task, an agent whose template is known, and its neurons."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwb_explore.errors import InputError
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.circular import TURN, circular_bins
from nwb_explore.models.template.template_learner import Rule, TemplateLearner, TemplateVariables

from .lab import Lab, metadata
from .spikes import poisson_spikes

_N_LOCATIONS = 4
_MAX_DROPS = 12
_RADII = np.array([0.75, 1.5, 2.25])
_BIASES = {
    "location_2_bias": 0.05,
    "location_3_bias": -0.05,
    "location_4_bias": 0.1,
    "small_bias": -0.15,
    "large_bias": 0.15,
    "preferred_color_bias": 0.1,
    "preferred_color": 1.0,
}
_Q = {"kappa": 2.0, "alpha": 0.6, "previous_color_bias": 0.1}
_RESET = _Q | {"threshold": 0.5, "volatility": 0.1}
_AGENTS: dict[str, dict[str, float]] = {
    "reset": _RESET,
    "no-reset": _Q,
    "two-rates": _RESET | {"alpha_negative": 0.15},
    "win-stay-lose-forget": {"reward_threshold": 0.45},
    "win-stay-lose-shift": {"reward_threshold": 0.45},
    "no-value": {"previous_color_bias": 0.1},
}
# Seconds from the stimuli at which rates change. The next trial takes over at its own first edge.
_EDGES = np.array([-0.8, 0.1, 0.25, 0.35, 0.45, 0.7, 0.9])
_LOCAL, _GLOBAL, _MOVEMENT, _OUTCOME = slice(1, 3), slice(2, 5), slice(2, 4), slice(4, 6)


@dataclass(frozen=True)
class SimulatedSearch:
    """One simulated day of behavior. Arrays are by trial, or trials x stimuli."""

    block: Ints
    template: Floats
    colors: Floats
    locations: Ints
    sizes: Ints
    choices: Ints
    rewards: Floats
    agent: TemplateLearner
    variables: TemplateVariables


def simulate(
    *,
    seed: int = 0,
    n_trials: int = 1000,
    n_units: int = 40,
    rule: Rule = "reset",
    value_code: Literal["shared", "specific"] = "shared",
    value_gain: float = 1.0,
    template_gain: float = 1.0,
    drift: float = 0.0,
) -> Lab:
    """Simulate a monkey that searches three colors for the one nearest a hidden template.

    The template changes, uncued, every 50 to 100 trials. Every unit is tuned to the agent's
    estimated template throughout the trial. From the stimuli, it also carries the value at each
    location (0.1 to 0.35 s), the chosen location (0.25 to 0.45 s), the chosen value wherever it
    lay (0.25 to 0.7 s), and the reward (0.45 to 0.9 s).

    Parameters
    ----------
    seed
        Seed of every random draw.
    n_trials
        Number of trials.
    n_units
        Number of units; 0 simulates behavior alone.
    rule
        How the agent learns.
    value_code
        Whether units weigh value, reward and choice alike under every template, or by orthogonal
        weights in each third of the color wheel.
    value_gain
        Strength of the coding of value and reward; 0 removes it.
    template_gain
        Strength of the tuning to the template; 0 removes it.
    drift
        Standard deviation that a random walk of each unit's log gain reaches by the last trial.
    """
    _check(n_trials, n_units, rule, value_code, drift)
    # Separate streams keep the behavior the same whatever the units do.
    behavior_rng, rng = np.random.default_rng(seed).spawn(2)
    search = simulate_search(n_trials, rule, behavior_rng)
    stimulus = np.cumsum(behavior_rng.uniform(1.8, 2.0, n_trials)).round(3)
    trials = _trial_table(search, stimulus, behavior_rng)

    preferred = rng.uniform(0, TURN, n_units)
    rates = _rates(search, preferred, value_code == "specific", value_gain, template_gain, rng)
    return Lab(
        recipe=_recipe(seed),
        tables={"trials.csv": trials},
        truth=_truth(search),
        spikes=_spikes(stimulus, rates, drift, rng),
        units=pd.DataFrame({"true_preferred_color": preferred}),
    )


def simulate_search(n_trials: int, rule: Rule, rng: np.random.Generator) -> SimulatedSearch:
    """Draw the displays, and let an agent that follows ``rule`` choose among them."""
    n_blocks = n_trials // 50 + 1
    block = np.repeat(np.arange(n_blocks), rng.integers(50, 101, n_blocks))[:n_trials]
    # Templates visit the three thirds of the wheel in turn, so a short day still covers it.
    thirds = rng.permuted(np.tile(np.arange(3), (n_blocks, 1)), axis=1).ravel()[:n_blocks]
    template = ((thirds + rng.random(n_blocks)) * TURN / 3).round(4)[block]
    # Three gaps of at least pi / 6 close the circle.
    gaps = np.pi / 6 + (TURN - np.pi / 2) * rng.dirichlet(np.ones(3), n_trials)
    colors = rng.permuted(rng.uniform(0, TURN, (n_trials, 1)) + gaps.cumsum(axis=1), axis=1)
    colors = (colors % TURN).round(4)
    locations = rng.permuted(np.tile(np.arange(_N_LOCATIONS) + 1, (n_trials, 1)), axis=1)[:, :3]
    sizes = np.zeros((n_trials, 3), dtype=np.int64)
    sizes[np.arange(n_trials), rng.integers(3, size=n_trials)] = rng.choice(
        [-1, 0, 1], n_trials, p=[0.1, 0.8, 0.1]
    )
    drops = np.round(_MAX_DROPS * np.exp(2.5 * (np.cos(colors - template[:, None]) - 1)))
    agent = TemplateLearner(rule=rule, fixed=_AGENTS[rule] | _BIASES)
    choices, rewards = agent.simulate(
        colors, drops / _MAX_DROPS, locations=locations, sizes=sizes, random_state=rng
    )
    variables = agent.variables(colors, choices, rewards, locations=locations, sizes=sizes)
    return SimulatedSearch(
        block, template, colors, locations, sizes, choices, rewards, agent, variables
    )


def _check(n_trials: int, n_units: int, rule: str, value_code: str, drift: float) -> None:
    faults = []
    if n_trials < 1:
        faults.append(f"n_trials is {n_trials}, but must be at least 1.")
    if n_units < 0:
        faults.append(f"n_units is {n_units}, but must be at least 0.")
    if rule not in _AGENTS:
        faults.append(f'rule is "{rule}", but must be one of {", ".join(_AGENTS)}.')
    if value_code not in ("shared", "specific"):
        faults.append(f'value_code is "{value_code}", but must be shared or specific.')
    if value_code == "specific" and 0 < n_units < 4:
        faults.append("Three orthogonal codes need at least 4 units.")
    if not 0 <= drift <= 2:
        faults.append(f"drift is {drift}, but must be between 0 and 2.")
    if faults:
        raise InputError(*faults)


def _per_stimulus(stem: str) -> list[str]:
    return [f"{stem}_{k}" for k in (1, 2, 3)]


def _trial_table(
    search: SimulatedSearch, stimulus: Floats, rng: np.random.Generator
) -> pd.DataFrame:
    """The lab's table, given when each trial's stimuli appear."""
    saccade = stimulus + rng.uniform(0.2, 0.3, len(stimulus)).round(3)
    trials = pd.DataFrame(
        {
            "fixation_on": stimulus - 0.7,
            "targets_on": stimulus,
            "saccade": saccade,
            "reward_on": saccade + 0.15,
            "trial_end": stimulus + 1.0,
        }
    ).round(3)
    trials[_per_stimulus("color")] = search.colors
    trials[_per_stimulus("location")] = search.locations
    trials[_per_stimulus("radius")] = _RADII[search.sizes + 1]
    return trials.assign(
        target=search.choices + 1,
        drops=np.round(search.rewards * _MAX_DROPS).astype(int),
        max_drops=_MAX_DROPS,
        block=search.block,
        template=search.template,
    )


def _rates(
    search: SimulatedSearch,
    preferred: Floats,
    specific: bool,
    value_gain: float,
    template_gain: float,
    rng: np.random.Generator,
) -> Floats:
    """Spikes per second, trials x segments x units. Effects add, so none rescales another."""
    believed, n_units = search.variables, len(preferred)
    third = np.maximum(circular_bins(believed.estimated_template, 3), 0)

    def encode(signal: Floats, size: float) -> Floats:
        weights = rng.standard_normal((n_units, 3))
        if not specific or not n_units:
            return size * signal[:, None] * weights[:, 0]
        orthogonal = np.linalg.qr(weights - weights.mean(axis=0))[0] * np.sqrt(n_units)
        return size * signal[:, None] * orthogonal.T[third]

    tuning = np.exp(1.5 * (np.cos(believed.estimated_template[:, None] - preferred) - 1))
    standing = rng.uniform(12, 25, n_units) + 8 * template_gain * np.nan_to_num(tuning, nan=0.37)
    rates = np.repeat(standing[:, None], len(_EDGES), axis=1)
    chosen = np.arange(3) == search.choices[:, None]
    for location in range(1, _N_LOCATIONS + 1):
        here = search.locations == location
        local = (here * believed.stimulus_values).sum(axis=1)
        rates[:, _LOCAL] += encode(local - local.mean(), 8 * value_gain)[:, None]
        rates[:, _MOVEMENT] += encode((here & chosen).any(axis=1) - 0.25, 3)[:, None]
    value = believed.stimulus_values[chosen]
    rates[:, _GLOBAL] += encode(value - value.mean(), 12 * value_gain)[:, None]
    rates[:, _OUTCOME] += encode(search.rewards - search.rewards.mean(), 5 * value_gain)[:, None]
    return rates


def _spikes(
    stimulus: Floats, rates: Floats, drift: float, rng: np.random.Generator
) -> list[Floats]:
    """Spikes at these rates, under a random walk of each unit's log gain."""
    n_trials, _, n_units = rates.shape
    walk = rng.standard_normal((n_trials, 1, n_units)).cumsum(axis=0) / np.sqrt(n_trials)
    drifting = rates * np.exp(drift * walk)
    edges = np.r_[0.0, (stimulus[:, None] + _EDGES).ravel()[1:], stimulus[-1] + 1.5]
    return poisson_spikes(edges, drifting.reshape(len(edges) - 1, n_units), rng)


def _truth(search: SimulatedSearch) -> pd.DataFrame:
    believed, rows = search.variables, np.arange(len(search.choices))
    return pd.DataFrame(
        {
            "trial": rows,
            "estimated_template": believed.estimated_template,
            "chosen_value": believed.stimulus_values[rows, search.choices],
            "rpe": believed.rpe,
            "reset": believed.reset,
        }
    )


def _recipe(seed: int) -> dict[str, Any]:
    columns = {
        "start_time": "fixation_on",
        "stimulus_time": "targets_on",
        "choice_time": "saccade",
        "outcome_time": "reward_on",
        "stop_time": "trial_end",
        "stimulus_colors": _per_stimulus("color"),
        "stimulus_locations": _per_stimulus("location"),
        "stimulus_sizes": _per_stimulus("radius"),
        "choice": "target",
        "reward": "drops",
        "max_reward": "max_drops",
        "block": "block",
        "true_template": "template",
    }
    return {
        "task": "template",
        **metadata("template", seed),
        "trials": {"file": "trials.csv", "columns": columns, "arms": [1, 2, 3]},
    }
