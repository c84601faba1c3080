"""Subjective value from past rewards, and how rewards bear on each state."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from annotated_types import Ge

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastOne, AtLeastTwo
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted, listing
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_neurons.reward_filters import HALF_LIVES, Unchosen
from nwb_explore.models.stats.effects import known_mean
from nwb_explore.plots.bandit_neurons.reward_history import (
    plot_choice_by_value,
    plot_explore_kernel,
    plot_reward_effect,
    plot_reward_filters,
)

from . import _states
from ._reward_effects import (
    Switching,
    advantages,
    choice_curve,
    kernel_table,
    of_chosen_arm,
    state_table,
    switching_effects,
)
from ._states import StateTrials, movement_measures, worded
from ._value_models import ValueModels, fit_value_models

GLOSSARY = _states.GLOSSARY | {
    "half_life": "The shortest half-life within one standard error of the best [trials]",
    "best_model": "The account of value with the lowest BIC.",
    "reward_gain": "The chosen arm's scheduled value minus the mean of all arms [unit of "
    "arm_values]",
    "kernel_lag_*": "The weight of the reward that many trials before exploration begins "
    "[probability]",
    "kernel_p_value": "Of the kernel's largest weight, against shifted onsets [probability]",
    "learning_effect_lag_*_p_value": _states.GLOSSARY["*_p_value"],
    "learning_effect_lag_*": "Reward's effect on switching that many trials later, in explore "
    "minus exploit; negative is stronger [probability]",
    "explore_subjective_value": "In exploration, the chosen arm's subjective value minus the "
    "others' mean [scaled reward]",
    "explore_scheduled_value": "The same for the scheduled values [unit of arm_values]",
    "subjective_value_effect": "That advantage in explore minus exploit [scaled reward]",
    "scheduled_value_effect": "The same for the scheduled values [unit of arm_values]",
    "reaction_time_effect": "Reaction time in explore minus exploit [s]",
    "velocity_effect": "Velocity in explore minus exploit [unit of the column]",
    "trials": "Subjective values before each choice, from rewards scaled to lie between 0 and 1.",
    "values": "Each arm's subjective value [scaled reward]",
    "chosen_value": "The chosen arm's subjective value [scaled reward]",
    "relative_value": "An arm's value minus the mean of the others; per trial, the chosen arm's.",
    "filters": "The held-out fit of each filter.",
    "filters.half_life": "The filter's half-life [trials]",
    "deviance": "The held-out deviance per trial [2 nats]",
    "models": "Each account of value, at its own half-life.",
    "model": "What an unchosen arm is credited with; or the last trial alone, or shuffled rewards.",
    "kernel": "The Wiener kernel of rewards before exploration begins.",
    "weight": "How much a reward raises the chance that exploration begins [probability]",
    "null_low": "The 2.5th percentile of the weight under the null [probability]",
    "null_high": "The 97.5th percentile of the weight under the null [probability]",
    "switching": "The effect of an earlier reward from the same arm on switching.",
    "period": "The state at that reward; early exploit is within 10 trials of exploration.",
    "p_switch_*": "The share of switches after that outcome [fraction]",
    "reward_effect": "The share of switches after a reward minus that after none [fraction]",
    "states": "Value and movement in each state; the estimate is explore minus exploit.",
    "measure": "The chosen arm's advantage in value, reaction time [s], or velocity.",
    "mean_*": "The measure's mean in that state.",
    "choice_curve": "Choice against scheduled value or, without a schedule, subjective value.",
    "p_choice": "The share of such arms that were chosen [fraction]",
    "coefficients": "Of the log odds of each later arm in chosen_arms against the first: one for "
    "each arm's value, then the intercept.",
    "chosen_arms": "The arms, from 0, that were ever chosen.",
}

_VALUES = ("subjective_value", "scheduled_value")
_MEASURES = (*_VALUES, "reaction_time", "velocity")
_TESTED_LAGS = 3
_GROUP_TESTS = (
    "reward_gain",
    "kernel_lag_1",
    "kernel_lag_2",
    *(f"learning_effect_lag_{lag + 1}" for lag in range(_TESTED_LAGS)),
    "explore_subjective_value",
    "explore_scheduled_value",
    *(f"{name}_effect" for name in _MEASURES),
)


class _Effects(NamedTuple):
    """How rewards and values bear on the states."""

    states: pd.DataFrame
    kernel: pd.DataFrame
    switching: Switching


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_reward_filters, plot_explore_kernel, plot_reward_effect, plot_choice_by_value],
    glossary=GLOSSARY,
    types={"trials": "ModelVariables"},
    group_tests=dict.fromkeys(_GROUP_TESTS, 0.0),
    aliases={
        "kernel.weight": "estimate",
        "kernel.null_low": "null_p2_5",
        "kernel.null_high": "null_p97_5",
    },
)
def reward_history(
    session: Session,
    *,
    unchosen: Unchosen = "zero",
    restart: bool = False,
    n_folds: AtLeastTwo = 10,
    max_lag: Annotated[int, Ge(_TESTED_LAGS)] = 10,
    velocity: str | None = None,
    where: Sequence[str] = (),
    n_permutations: AtLeastOne = 999,
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Estimate subjective value from past rewards, and relate rewards to exploration.

    Parameters
    ----------
    unchosen
        What an unchosen arm is credited with in the stored values: 0, 0.5, its last outcome, or
        its own value, which is the delta rule. All four are fitted and compared.
    restart
        Begin values and histories anew at each block.
    n_folds
        The number of folds, each contiguous in time, that choose the half-life.
    max_lag
        How many trials back the kernel and the effect on switching reach.
    velocity
        The column of movement speeds; by default velocity, if there is one.
    where
        Use only trials that meet a condition, such as practice=0.
    n_permutations
        Draws from the nulls.
    hmm_result
        The result that holds the states.
    seed
        Seeds the nulls and the shuffled rewards.

    Returns
    -------
    Result
        The summary has ``half_life``, ``best_model``, the kernel's first lags with
        ``kernel_p_value``, and the states' differences in learning, value and movement. ``trials``
        has the subjective values, ``models`` compares their accounts, and ``kernel``,
        ``switching`` and ``states`` hold the effects in full.
    """
    chosen = StateTrials(session, hmm_result, where=where, restart=restart)
    _require_history(chosen, fewest=2 * max(max_lag, n_folds))
    rng = np.random.default_rng(seed)
    models = fit_value_models(chosen, len(session.arms), unchosen, n_folds, rng)

    schedule = _scheduled_values(session, chosen)
    measures = _value_measures(chosen, models.values, schedule)
    measures |= movement_measures(session, chosen, velocity)
    effects = _Effects(
        states=state_table(chosen, measures, n_permutations, rng),
        kernel=kernel_table(chosen, max_lag, n_permutations, rng),
        switching=switching_effects(chosen, max_lag),
    )
    return Result(
        _summary(chosen, models, schedule, effects),
        _tables(chosen, models, schedule, effects),
        {"coefficients": models.coefficients, "chosen_arms": np.unique(chosen.arms)},
        exclusions=chosen.exclusions,
        warnings=_warnings(chosen, models, effects.states),
        finding=_finding(models, effects.kernel),
        methods=_methods(chosen, unchosen, n_folds, max_lag, n_permutations),
    )


def _require_history(chosen: StateTrials, fewest: int) -> None:
    n_choices, n_arms = len(chosen.arms), len(set(chosen.arms))
    n_rewards = chosen.rows["reward"].nunique()
    if n_rewards < 2 or n_arms < 2 or n_choices <= fewest:
        raise UnsuitableError(
            f"{chosen.name} has {counted(n_choices, 'choice')} of {counted(n_arms, 'arm')}, with "
            f"{counted(n_rewards, 'different reward')}. Reward history needs over {fewest} "
            "choices, 2 arms and 2 different rewards."
        )


def _scheduled_values(session: Session, chosen: StateTrials) -> Floats | None:
    """Trials x arms, if the recording has them."""
    if "arm_values" not in session.trials:
        return None
    return np.stack(chosen.column("arm_values").to_numpy())[chosen.trials]


def _value_measures(
    chosen: StateTrials, values: Floats, schedule: Floats | None
) -> dict[str, Floats]:
    """The chosen arm's advantage over the others, in each kind of value."""
    measures = {"subjective_value": of_chosen_arm(chosen, advantages(values))}
    if schedule is not None:
        measures["scheduled_value"] = of_chosen_arm(chosen, advantages(schedule))
    return measures


def _reward_gain(chosen: StateTrials, schedule: Floats | None) -> float:
    """How much better the chosen arms were than arms taken at random; NaN if that is unknown."""
    if schedule is None:
        return np.nan
    return known_mean(of_chosen_arm(chosen, schedule) - schedule.mean(axis=1), 0).item()


def _summary(
    chosen: StateTrials, models: ValueModels, schedule: Floats | None, effects: _Effects
) -> dict[str, Any]:
    kernel = effects.kernel.set_index("lag")
    summary = {
        "half_life": models.half_life,
        "best_model": models.best,
        "reward_gain": _reward_gain(chosen, schedule),
        "kernel_lag_1": kernel.loc[1, "weight"],
        "kernel_lag_2": kernel.loc[2, "weight"],
        "kernel_p_value": kernel["corrected_p_value"].min(),
    }
    for lag, effect in enumerate(effects.switching.added_by_exploring[:_TESTED_LAGS], 1):
        summary |= effect.named(f"learning_effect_lag_{lag}")
    by_measure = effects.states.set_index("measure").reindex(list(_MEASURES))
    summary |= {f"explore_{name}": by_measure.loc[name, "mean_explore"] for name in _VALUES}
    for name, row in by_measure.iterrows():
        summary |= {f"{name}_effect": row["estimate"], f"{name}_effect_p_value": row["p_value"]}
    return summary | chosen.sizes | {"converged": models.converged}


def _tables(
    chosen: StateTrials, models: ValueModels, schedule: Floats | None, effects: _Effects
) -> dict[str, pd.DataFrame]:
    values = curve_values = models.values
    if schedule is not None and not np.isnan(_reward_gain(chosen, schedule)):
        curve_values = schedule
    return {
        "trials": chosen.per_trial(
            values=values,
            chosen_value=of_chosen_arm(chosen, values),
            relative_value=of_chosen_arm(chosen, advantages(values)),
        ),
        "filters": models.filter_table(),
        "models": models.model_table(),
        "kernel": effects.kernel,
        "switching": effects.switching.table,
        "states": effects.states,
        "choice_curve": choice_curve(chosen, curve_values),
    }


def _warnings(chosen: StateTrials, models: ValueModels, states: pd.DataFrame) -> list[str]:
    warnings = []
    if not models.converged:
        warnings.append("A fit of choices to values did not converge.")
    if models.kept.deviance.argmin() in (0, len(HALF_LIVES) - 1):
        warnings.append("The best half-life is at an end of the range tried, 0.5 to 25 trials.")
    if n_unknown := int(chosen.rows["reward"].isna().sum()):
        warnings.append(
            f"The reward of {counted(n_unknown, 'choice')} is unknown, and changed no value."
        )
    if unknown := states["measure"][states["estimate"].isna()].tolist():
        warnings.append(f"Too few trials of a state to compare: {listing(unknown)}.")
    return warnings + chosen.null_warnings()


def _finding(models: ValueModels, kernel: pd.DataFrame) -> str:
    last = kernel.set_index("lag").loc[1]
    return (
        f"Rewards had a half-life of {models.half_life:.2g} trials, and a reward changed the "
        "chance that exploration began on the next trial by "
        f"{worded(last['weight'], last['corrected_p_value'])}, corrected over lags."
    )


def _methods(
    chosen: StateTrials, unchosen: Unchosen, n_folds: int, max_lag: int, n_permutations: int
) -> str:
    return (
        "Rewards were filtered exponentially with 22 half-lives from 0.5 to 25 trials, "
        f"under the rule '{unchosen}' for unchosen arms, and choices were predicted from the "
        f"values by multinomial logistic regression in {n_folds} contiguous folds. The shortest "
        "half-life within one standard error of the lowest deviance was kept. The Wiener kernel "
        f"of the {max_lag} rewards before exploration began was compared with {n_permutations} "
        "circular shifts of the onsets. Reward's effect on switching counted earlier trials of the "
        "arm last chosen. Value, reaction time and velocity were compared between states by "
        f"{chosen.null_words()}."
    )
