"""Subjective value from past rewards, and how rewards bear on each state."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.bandit_neurons.reward_filters import (
    HALF_LIVES,
    UNCHOSEN,
    FilterFits,
    Unchosen,
    filtered_values,
    fit_filters,
)
from nwb_explore.models.bandit_neurons.selectivity import known_mean
from nwb_explore.models.stats.optimize import bic
from nwb_explore.plots.bandit_neurons.reward_history import (
    plot_choice_by_value,
    plot_explore_kernel,
    plot_reward_effect,
    plot_reward_filters,
)

from . import _states
from ._reward_effects import advantages, choice_curve, kernel_table, state_table, switching_table
from ._states import StateTrials, movement_measures, with_weights, worded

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

_MEASURES = ("subjective_value", "scheduled_value", "reaction_time", "velocity")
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


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_reward_filters, plot_explore_kernel, plot_reward_effect, plot_choice_by_value],
    glossary=GLOSSARY,
    types={"trials": "ModelVariables"},
    group_tests=dict.fromkeys(_GROUP_TESTS, 0.0),
)
def reward_history(
    session: Session,
    *,
    unchosen: Unchosen = "zero",
    restart: bool = False,
    n_folds: int = 10,
    max_lag: int = 10,
    velocity: str | None = None,
    where: Sequence[str] = (),
    n_permutations: int = 999,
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
    """
    faults = [f"max_lag is {max_lag}, and must be at least {_TESTED_LAGS}."] * (
        max_lag < _TESTED_LAGS
    )
    if faults := faults + ["n_permutations is 0, and must be at least 1."] * (n_permutations < 1):
        raise InputError(*faults)
    chosen = StateTrials(session, hmm_result, where=where, restart=restart)
    rewards, choices = chosen.rows["reward"], chosen.arms
    if rewards.nunique() < 2 or len(set(choices)) < 2 or len(choices) <= 2 * max(max_lag, n_folds):
        raise UnsuitableError(
            f"{session.name} has {counted(len(choices), 'choice')} of "
            f"{counted(len(set(choices)), 'arm')}, with "
            f"{counted(rewards.nunique(), 'different reward')}. Reward history needs over "
            f"{2 * max(max_lag, n_folds)} choices, 2 arms and 2 different rewards."
        )
    rng = np.random.default_rng(seed)
    scaled = ((rewards - rewards.min()) / (rewards.max() - rewards.min())).to_numpy()
    fits, value_sets = _fit_models(chosen, scaled, len(session.arms), unchosen, n_folds, rng)
    models, fit = _model_table(fits, len(choices)), fits[unchosen]
    values, half_life = value_sets[fit.simplest], HALF_LIVES[fit.simplest]

    each = np.arange(len(choices))
    measures, curve_values = {"subjective_value": advantages(values)[each, choices]}, values
    gain = np.full(1, np.nan)
    if "arm_values" in session.trials:
        schedule = np.stack(chosen.column("arm_values").to_numpy())[chosen.trials]
        measures["scheduled_value"] = advantages(schedule)[each, choices]
        gain = schedule[each, choices] - schedule.mean(axis=1)
        curve_values = values if np.isnan(gain).all() else schedule
    states = state_table(
        chosen, measures | movement_measures(session, chosen, velocity), n_permutations, rng
    )
    kernel = kernel_table(chosen, max_lag, n_permutations, rng)
    switching, learning = switching_table(chosen, max_lag)

    by_measure = states.set_index("measure").reindex(list(_MEASURES))
    summary = {
        "half_life": half_life,
        "best_model": models["model"][models["bic"].argmin()],
        "reward_gain": known_mean(gain, 0),
        "kernel_lag_1": kernel["weight"][0],
        "kernel_lag_2": kernel["weight"][1],
        "kernel_p_value": kernel["corrected_p_value"].min(),
    }
    for lag, effect in enumerate(learning[:_TESTED_LAGS], 1):
        summary |= effect.named(f"learning_effect_lag_{lag}")
    summary |= {f"explore_{name}": by_measure["mean_explore"][name] for name in _MEASURES[:2]}
    for name, row in by_measure.iterrows():
        summary |= {f"{name}_effect": row["estimate"], f"{name}_effect_p_value": row["p_value"]}
    summary |= {**chosen.sizes, "converged": all(each.converged.all() for each in fits.values())}

    warnings = ["A fit of choices to values did not converge."] * (not summary["converged"])
    if fit.deviance.argmin() in (0, len(HALF_LIVES) - 1):
        warnings.append("The best half-life is at an end of the range tried, 0.5 to 25 trials.")
    if n_unknown := int(rewards.isna().sum()):
        warnings.append(
            f"The reward of {counted(n_unknown, 'choice')} is unknown, and changed no value."
        )
    if unknown := states["measure"][states["estimate"].isna()].tolist():
        warnings.append(f"Too few trials of a state to compare: {listing(unknown)}.")
    filters = pd.concat(
        pd.DataFrame(
            {
                "model": name,
                "half_life": HALF_LIVES,
                "deviance": fits[name].deviance,
                "standard_error": fits[name].standard_error,
            }
        )
        for name in (*UNCHOSEN, "shuffled")
    )
    return Result(
        summary,
        {
            "trials": chosen.per_trial(
                values=values,
                chosen_value=values[each, choices],
                relative_value=measures["subjective_value"],
            ),
            "filters": filters,
            "models": models,
            "kernel": kernel,
            "switching": switching,
            "states": states,
            "choice_curve": choice_curve(chosen, curve_values),
        },
        {"coefficients": fit.coefficients[fit.simplest], "chosen_arms": np.unique(choices)},
        exclusions=chosen.exclusions,
        warnings=warnings + chosen.null_warnings(),
        finding=f"Rewards had a half-life of {half_life:.2g} trials, and a reward changed the "
        "chance that exploration began on the next trial by "
        f"{worded(kernel['weight'][0], kernel['corrected_p_value'][0])}, corrected over lags.",
        methods="Rewards were filtered exponentially with 22 half-lives from 0.5 to 25 trials, "
        f"under the rule '{unchosen}' for unchosen arms, and choices were predicted from the "
        f"values by multinomial logistic regression in {n_folds} contiguous folds. The shortest "
        "half-life within one standard error of the lowest deviance was kept. The Wiener kernel "
        f"of the {max_lag} rewards before exploration began was compared with {n_permutations} "
        "circular shifts of the onsets. Reward's effect on switching counted earlier trials of the "
        "arm last chosen. Value, reaction time and velocity were compared between states by "
        f"{chosen.null_words()}.",
    )


def _fit_models(
    chosen: StateTrials,
    rewards: Floats,
    n_arms: int,
    unchosen: Unchosen,
    n_folds: int,
    rng: np.random.Generator,
) -> tuple[dict[str, FilterFits], list[Floats]]:
    """Every account's fits, and the values at each half-life under the rule that is kept."""
    choices, folds = chosen.arms, chosen.folds(n_folds)
    arms, codes = np.unique(choices, return_inverse=True)
    restarts = np.diff(chosen.sequence["restart"].cumsum().loc[chosen.trials], prepend=0) > 0

    def filtered(outcomes: Floats, half_lives: Floats, rule: Unchosen) -> list[Floats]:
        return [filtered_values(choices, outcomes, restarts, n_arms, h, rule) for h in half_lives]

    sets: dict[str, list[Floats]] = {rule: filtered(rewards, HALF_LIVES, rule) for rule in UNCHOSEN}
    sets["one-back"] = filtered(rewards, np.zeros(1), "zero")
    sets["shuffled"] = filtered(_shuffled_within(rewards, choices, rng), HALF_LIVES, unchosen)
    fits = {
        name: fit_filters([v[:, arms] for v in each], codes, folds) for name, each in sets.items()
    }
    return fits, sets[unchosen]


def _shuffled_within(rewards: Floats, choices: Ints, rng: np.random.Generator) -> Floats:
    shuffled = rewards.copy()
    for arm in np.unique(choices):
        shuffled[choices == arm] = rng.permutation(rewards[choices == arm])
    return shuffled


def _model_table(fits: dict[str, FilterFits], n_trials: int) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        has_half_life, log_likelihood = name != "one-back", fit.log_likelihood[fit.simplest]
        k = fit.coefficients[0].size + has_half_life
        rows.append(
            {
                "model": name,
                "half_life": HALF_LIVES[fit.simplest] * has_half_life,
                "deviance": fit.deviance[fit.simplest],
                "log_likelihood": log_likelihood,
                "n_parameters": k,
                "aic": 2 * k - 2 * log_likelihood,
                "bic": bic(log_likelihood, k, n_trials),
            }
        )
    return with_weights(pd.DataFrame(rows))
