"""How rewards bear on exploring and switching: the parts of ``reward-history`` that use states."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_neurons.reward_filters import lagged, wiener_kernel
from nwb_explore.models.stats.effects import Effect, known_mean, partial_effect
from nwb_explore.models.stats.nulls import null_orders, permutation_p

from ._states import StateTrials, mean_row

_EARLY_TRIALS = 10
_VALUE_BINS = 7
_PERIODS = ("explore", "early exploit", "late exploit")
_EXPLORE, _EARLY, _LATE = range(len(_PERIODS))


class Switching(NamedTuple):
    """Reward's effect on switching."""

    table: pd.DataFrame  # by lag and period
    added_by_exploring: list[Effect]  # by lag


def kernel_table(
    chosen: StateTrials, max_lag: int, n_permutations: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The Wiener kernel of rewards before exploration begins, against shifted onsets."""
    sequence = chosen.sequence
    kept = sequence.index.isin(chosen.trials)
    onsets = ((sequence["within"] == 1) & ~sequence["restart"] & kept).to_numpy(float)
    events = np.vstack([onsets, onsets[null_orders(onsets, n_permutations, rng, "shift")]])
    rewards = sequence["won"].where(kept).to_numpy()
    kernels = wiener_kernel(events, rewards, sequence["restart"].to_numpy(), max_lag)
    if not onsets.any():
        kernels[:] = np.nan
    observed, null = kernels[0], kernels[1:]
    low, high = np.quantile(null, [0.025, 0.975], axis=0)
    largest = np.abs(null).max(axis=1, keepdims=True)
    return pd.DataFrame(
        {
            "lag": np.arange(1, max_lag + 1),
            "weight": observed,
            "null_low": low,
            "null_high": high,
            "corrected_p_value": permutation_p(np.abs(observed), largest),
        }
    )


def switching_effects(chosen: StateTrials, max_lag: int) -> Switching:
    """Reward's effect on switching by lag and period; and, by lag, what exploring adds to it."""
    sequence = chosen.sequence
    kept, restarts = sequence.index.isin(chosen.trials), sequence["restart"].to_numpy()
    early = sequence["since"] <= _EARLY_TRIALS
    period = np.select([sequence["explore"], early], [_EXPLORE, _EARLY], _LATE)
    wins, arms, periods = (
        lagged(np.where(kept, values, np.nan), restarts, max_lag)
        for values in (sequence["won"], sequence["choice"], period)
    )
    # An old outcome bears on leaving an arm only if that arm gave it.
    wins[(arms != arms[:, :1]) | ~kept[:, None]] = np.nan
    switched, rows, interactions = sequence["switched"].to_numpy(), [], []
    for lag, (won, when) in enumerate(zip(wins.T, periods.T, strict=True), 1):
        for code, name in enumerate(_PERIODS):
            used = (when == code) & ~np.isnan(won)
            after_win, after_loss = (known_mean(switched[used & (won == v)], 0) for v in (1, 0))
            effect = partial_effect(switched[used], won[used])
            rows.append(
                {
                    "period": name,
                    "lag": lag,
                    "p_switch_rewarded": after_win,
                    "p_switch_unrewarded": after_loss,
                    "reward_effect": after_win - after_loss,
                    "standard_error": effect.standard_error.item(),
                    "p_value": effect.p_value.item(),
                    "n_trials": used.sum(),
                }
            )
        exploring = when == _EXPLORE
        interactions.append(partial_effect(switched, won * exploring, np.c_[won, exploring]))
    return Switching(pd.DataFrame(rows), interactions)


def state_table(
    chosen: StateTrials, measures: dict[str, Floats], n_permutations: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each measure's mean in each state, and the test of their difference."""
    cycles = chosen.cycles  # an exploited arm's value lasts for its run
    return pd.DataFrame(
        {
            "measure": name,
            **{
                f"mean_{state}": known_mean(values[rows], 0)
                for state, rows in chosen.by_state.items()
            },
            **partial_effect(
                values, chosen.explore, cycles=cycles, n_permutations=n_permutations, rng=rng
            ).row(),
            "n_trials": np.isfinite(values).sum(),
        }
        for name, values in measures.items()
    )


def advantages(values: Floats) -> Floats:
    """Each arm's value minus the mean of the others: trials x arms."""
    return values - (values.sum(axis=1, keepdims=True) - values) / (values.shape[1] - 1)


def of_chosen_arm(chosen: StateTrials, values: Floats) -> Floats:
    """The entry of each trial's chosen arm, from trials x arms."""
    return values[np.arange(len(values)), chosen.arms]


def choice_curve(chosen: StateTrials, values: Floats) -> pd.DataFrame:
    """How often an arm is chosen in each state, by quantiles of its advantage over the others."""
    advantage = advantages(values)
    picked = (chosen.arms[:, None] == np.arange(values.shape[1])) * 1.0
    edges = np.unique(np.nanquantile(advantage.round(9), np.arange(1, _VALUE_BINS) / _VALUE_BINS))
    bins = np.where(np.isnan(advantage), -1, np.digitize(advantage.round(9), edges))
    cells = (
        (state, rows[:, None] & (bins == i))
        for state, rows in chosen.by_state.items()
        for i in range(len(edges) + 1)
    )
    return pd.DataFrame(
        {
            "state": state,
            "relative_value": advantage[cell].mean(),
            **mean_row("p_choice", picked[cell]),
        }
        for state, cell in cells
        if cell.any()
    )
