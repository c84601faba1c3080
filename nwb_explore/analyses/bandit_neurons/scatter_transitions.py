"""How scatter rises into exploration, and what brings it down afterwards."""

from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastTwo
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import listing
from nwb_explore.models.stats.bootstrap import bootstrap_rows
from nwb_explore.models.stats.effects import Effect, indicators, partial_effect
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.models.stats.optimize import bic
from nwb_explore.plots.bandit_neurons.transitions import (
    plot_scatter_recovery,
    plot_scatter_transitions,
)

from . import _states
from ._states import StateTrials, mean_row, with_weights, worded
from .subspace import subspace

GLOSSARY = _states.GLOSSARY | {
    "onset_effect": "Scatter in explore minus that on the last exploit trial before it [ratio]",
    "offset_effect": "Scatter in explore minus that on the first exploit trial after it [ratio]",
    "slope_before": "The trend of scatter as exploration nears [ratio/trial]",
    "slope_within": "The trend of scatter within a bout of exploration [ratio/trial]",
    "slope_after": "The trend of scatter after exploration [ratio/trial]",
    "step_variance_effect": "The variance of steps in scatter out of exploration minus that of "
    "steps into it or, with the bootstrap, of resampled steps [ratio^2]",
    "recovery_per_trial": "The change in scatter with each trial since exploration, at equal "
    "rewards [ratio/trial]",
    "recovery_per_reward": "The change in scatter with each reward since exploration, at equal "
    "trials [ratio/reward]",
    "recovery_model": "Which of trials and rewards since exploration predicts scatter with the "
    "lower BIC.",
    "reward_effect_*_p_value": _states.GLOSSARY["*_p_value"],
    "reward_effect_*": "Scatter after a reward minus that after none, in that period [ratio]",
    "trials": "Each trial's place among the bouts of exploration.",
    "scatter": "The scatter index, less the mean differences between arms and folds [ratio]",
    "step": "The change in scatter since the choice before [ratio]",
    "within": "Of an explore trial, its position in the bout, from 1 [trials]",
    "trials_since": "Of an exploit trial, the trials since exploration, from 1 [trials]",
    "trials_until": "Of an exploit trial, the trials until exploration, from 1 [trials]",
    "rewards_since": "Of an exploit trial, the rewards since exploration, not counting its own.",
    "profile": "Mean scatter before, within and after bouts of exploration.",
    "phase": "before, within or after exploration.",
    "steps": "The steps in scatter on the way into exploration, and on the way out.",
    "mean": "The mean step [ratio]",
    "variance": "The variance of the steps [ratio^2]",
    "recovery": "Mean scatter by the trials and the rewards since exploration.",
    "recovery_models": "Linear models of scatter after exploration.",
    "slope": "The change in scatter with each trial or reward [ratio]",
}

_EFFECTS = (
    "onset_effect",
    "offset_effect",
    "slope_before",
    "slope_within",
    "slope_after",
    "step_variance_effect",
    "recovery_per_trial",
    "recovery_per_reward",
    "reward_effect_explore",
    "reward_effect_early",
    "reward_effect_middle",
    "reward_effect_late",
)


class _Phases(NamedTuple):
    """The trials from `_with_steps`, and those within ``max_lag`` of a bout's edge."""

    trials: pd.DataFrame
    max_lag: int
    before: pd.DataFrame
    within: pd.DataFrame
    after: pd.DataFrame
    recovery: pd.DataFrame  # those after, whose rewards since the bout are known

    @classmethod
    def of(cls, trials: pd.DataFrame, max_lag: int) -> Self:
        before, within, after = (
            trials[trials[name] <= max_lag] for name in ("until", "within", "since")
        )
        return cls(trials, max_lag, before, within, after, after.dropna(subset="rewards_since"))


@analysis(
    tasks=["bandit"],
    needs=[subspace],
    paper="ebitz-2018",
    plots=[plot_scatter_transitions, plot_scatter_recovery],
    glossary=GLOSSARY,
    group_tests=dict.fromkeys(_EFFECTS, 0.0),
)
def scatter_transitions(
    session: Session,
    *,
    max_lag: AtLeastTwo = 10,
    step_null: Literal["mirror", "bootstrap"] = "mirror",
    n_bootstraps: AtLeastTwo = 1000,
    subspace_result: str = "subspace",
    seed: int = 0,
) -> Result:
    """Follow the scatter index into exploration, and through its recovery by trials or rewards.

    Parameters
    ----------
    max_lag
        Follow this many trials on each side of a bout. The early, middle and late periods are the
        first half of those after it, the second half, and all later exploit trials.
    step_null
        Compare the steps out of exploration with their mirror image on the way in, or, as in the
        paper, with resampled steps from before and during exploration.
    n_bootstraps
        Draws of that bootstrap.
    subspace_result
        The result that holds each trial's scatter.
    seed
        Seeds the bootstrap.

    Returns
    -------
    Result
        The summary has twelve effects with their p values, such as ``onset_effect``,
        ``slope_after`` and ``recovery_per_reward``, and ``recovery_model``. ``profile`` has the
        mean scatter at each lag from a bout, and ``recovery`` by the trials and rewards since one.
    """
    source = subspace.stored(session, subspace_result)
    placed = source.tables["trials"]
    chosen = StateTrials.of_result(session, source)
    chosen.drop_trials(placed["scatter"].isna(), f"no scatter in {subspace_result}")
    phases = _Phases.of(_with_steps(chosen, placed), max_lag)

    effects = _trend_effects(phases)
    if step_null == "mirror":
        effects["step_variance_effect"] = _mirror_test(phases)
    else:
        rng = np.random.default_rng(seed)
        effects["step_variance_effect"] = _bootstrap_test(phases, n_bootstraps, rng)
    effects |= _recovery_effects(phases) | _reward_effects(phases)
    models = _recovery_models(phases.recovery)
    return Result(
        _summary(chosen, effects, models),
        _tables(chosen, phases, models),
        exclusions=chosen.exclusions,
        warnings=_warnings(effects),
        finding=_finding(effects),
        methods=_methods(max_lag, step_null, n_bootstraps),
    )


def _with_steps(chosen: StateTrials, placed: pd.DataFrame) -> pd.DataFrame:
    """The remaining trials, with adjusted scatter, its steps, and the rewards since exploration."""
    raw = placed["scatter"].to_numpy()[chosen.trials]
    strata = indicators(placed["fold"].to_numpy()[chosen.trials], chosen.arms)
    weights, *_ = np.linalg.lstsq(np.c_[strata, chosen.explore], raw)
    offsets = strata @ weights[: strata.shape[1]]
    sequence = chosen.sequence.assign(
        scatter=pd.Series(raw - offsets + offsets.mean(), chosen.trials)
    )
    run = (sequence["since"] == 1).cumsum()
    earned = sequence["last_won"].where(sequence["since"] > 1, 0.0)
    unknown = (
        earned.isna().groupby(run).cummax()
        | sequence["since"].isna()
        | sequence["won"].isna().all()
    )
    return sequence.assign(
        fold=placed["fold"],
        step=sequence["scatter"].diff().mask(sequence["restart"]),
        rewards_since=earned.groupby(run).cumsum().mask(unknown),
    ).loc[chosen.trials]


def _effect(rows: pd.DataFrame, regressor: str, *held_fixed: pd.Series) -> Effect:
    """The slope of scatter among trials of one arm and fold, whose reward rates differ too."""
    covariates = [indicators(rows["fold"], rows["choice"]), *map(indicators, held_fixed)]
    return partial_effect(rows["scatter"], rows[regressor], np.hstack(covariates))


def _trend_effects(phases: _Phases) -> dict[str, Effect]:
    """The jumps in scatter at the edges of a bout, and its slopes around and within one."""
    trials, before = phases.trials, phases.before
    # A short run is still recovering from one bout as it nears the next.
    recovering = before["since"].fillna(np.inf).clip(upper=phases.max_lag + 1)
    return {
        "onset_effect": _effect(trials[trials["explore"] | (trials["until"] == 1)], "explore"),
        "offset_effect": _effect(trials[trials["explore"] | (trials["since"] == 1)], "explore"),
        "slope_before": _effect(before.assign(lag=-before["until"]), "lag", recovering),
        "slope_within": _effect(phases.within, "within"),
        "slope_after": _effect(phases.after, "since"),
    }


def _recovery_effects(phases: _Phases) -> dict[str, Effect]:
    """The trials and the rewards since exploration, each at fixed values of the other."""
    rows = phases.recovery
    return {
        "recovery_per_trial": _effect(rows, "since", rows["rewards_since"]),
        "recovery_per_reward": _effect(rows, "rewards_since", rows["since"]),
    }


def _reward_effects(phases: _Phases) -> dict[str, Effect]:
    """The last trial's reward, in exploration and in three periods after it."""
    trials, after, max_lag = phases.trials, phases.after, phases.max_lag
    periods = {
        "explore": trials[trials["explore"]],
        "early": after[after["since"] <= max_lag / 2],
        "middle": after[after["since"] > max_lag / 2],
        "late": trials[trials["since"] > max_lag],
    }
    effects = {}
    for name, rows in periods.items():
        # Bouts tend to end on a reward, so the last reward goes with the time since.
        since = rows["since"].fillna(0).clip(upper=max_lag + 1)
        effects[f"reward_effect_{name}"] = _effect(rows, "last_won", since)
    return effects


def _mirrored_steps(phases: _Phases) -> tuple[pd.Series, pd.Series]:
    """Which steps lead into a bout, and which out of one. Each counts for the nearer bout."""
    from_offset = phases.trials["since"].fillna(np.inf) - 1
    to_onset = phases.trials["until"].fillna(np.inf).mask(phases.trials["within"] == 1, 0)
    return (
        (to_onset < from_offset) & (to_onset < phases.max_lag),
        (from_offset < to_onset) & (from_offset < phases.max_lag),
    )


def _mirror_test(phases: _Phases) -> Effect:
    entering, leaving = _mirrored_steps(phases)
    either = entering | leaving
    steps = phases.trials["step"][either]
    deviations = steps - steps.groupby(leaving[either]).transform("mean")
    return partial_effect(deviations**2, leaving[either])


def _bootstrap_test(phases: _Phases, n_bootstraps: int, rng: np.random.Generator) -> Effect:
    trials, after = phases.trials, phases.after["step"].dropna()
    reference = trials["step"][trials["explore"] | (trials["until"] <= phases.max_lag)].dropna()
    if min(len(after), len(reference)) < 2:
        return Effect(*np.full((3, 1), np.nan))
    drawn = bootstrap_rows(len(reference), (n_bootstraps, len(after)), rng)
    null = reference.to_numpy()[drawn].var(axis=1, ddof=1)
    p_value = permutation_p(after.var(), null, "less")
    return Effect(*np.array([[after.var() - null.mean()], [null.std()], [p_value]]))


def _recovery_models(after: pd.DataFrame) -> pd.DataFrame:
    """Lines through scatter by the trials, and by the rewards, since exploration."""
    n, k, rows = len(after), 3, []  # k counts the slope, the intercept and the variance
    if after["rewards_since"].nunique() < 2 or n <= k:
        return pd.DataFrame()
    for model, column in (("trials", "since"), ("rewards", "rewards_since")):
        (slope, intercept), *_ = np.linalg.lstsq(np.c_[after[column], np.ones(n)], after["scatter"])
        variance = np.mean((after["scatter"] - (slope * after[column] + intercept)) ** 2)
        log_likelihood = -n / 2 * (np.log(2 * np.pi * max(variance, 1e-300)) + 1)
        aic = 2 * k - 2 * log_likelihood
        rows.append((model, slope, log_likelihood, aic, bic(log_likelihood, k, n)))
    return with_weights(
        pd.DataFrame(rows, columns=["model", "slope", "log_likelihood", "aic", "bic"])
    )


def _summary(
    chosen: StateTrials, effects: dict[str, Effect], models: pd.DataFrame
) -> dict[str, float | str]:
    summary: dict[str, float | str] = {}
    for name, effect in effects.items():
        summary.update(effect.named(name))
    summary["recovery_model"] = models["model"].iloc[models["bic"].argmin()] if len(models) else ""
    return {**summary, **chosen.sizes}


def _tables(chosen: StateTrials, phases: _Phases, models: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables that have any rows."""
    trials = phases.trials.rename(columns={"since": "trials_since", "until": "trials_until"})
    columns = ("scatter", "step", "within", "rewards_since", "trials_since", "trials_until")
    tables = {
        "trials": chosen.per_trial(**{name: trials[name].to_numpy() for name in columns}),
        "profile": _profile_table(phases),
        "steps": _step_table(phases),
        "recovery": _recovery_table(phases),
        "recovery_models": models,
    }
    return {name: table for name, table in tables.items() if len(table)}


def _profile_table(phases: _Phases) -> pd.DataFrame:
    sides = (
        ("before", phases.before, "until", -1),
        ("within", phases.within, "within", 1),
        ("after", phases.after, "since", 1),
    )
    return pd.DataFrame(
        {"phase": phase, "lag": sign * int(lag), **mean_row("scatter", group.to_numpy())}
        for phase, rows, column, sign in sides
        for lag, group in rows.groupby(column)["scatter"]
    )


def _step_table(phases: _Phases) -> pd.DataFrame:
    entering, leaving = _mirrored_steps(phases)
    by_phase = {"before": phases.trials["step"][entering], "after": phases.trials["step"][leaving]}
    return pd.DataFrame(
        {"phase": phase, "mean": steps.mean(), "variance": steps.var(), "n_trials": steps.count()}
        for phase, steps in by_phase.items()
    )


def _recovery_table(phases: _Phases) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "trials_since": int(lag),
            "rewards_since": int(rewards),
            **mean_row("scatter", group.to_numpy()),
        }
        for (lag, rewards), group in phases.recovery.groupby(["since", "rewards_since"])["scatter"]
    )


def _warnings(effects: dict[str, Effect]) -> list[str]:
    warnings = []
    if unknown := [name for name, effect in effects.items() if np.isnan(effect.estimate.item())]:
        warnings.append(f"Too few trials, or no rewards, for: {listing(unknown)}.")
    return warnings


def _finding(effects: dict[str, Effect]) -> str:
    onset, slope = (
        worded(effect.estimate.item(), effect.p_value.item())
        for effect in (effects["onset_effect"], effects["slope_after"])
    )
    return (
        f"Scatter changed by {onset} on entering exploration, and by {slope} on each trial after "
        "it."
    )


def _methods(max_lag: int, step_null: str, n_bootstraps: int) -> str:
    if step_null == "mirror":
        reference = "the corresponding steps into it"
    else:
        reference = f"{n_bootstraps} samples of the steps before and during exploration, one-sided"
    return (
        "Among trials of one arm and fold, linear trends of the scatter index were fitted "
        f"over {max_lag} trials before, within and after bouts of exploration. "
        "Recovery was regressed on the trials and on the rewards since exploration, each at fixed "
        "values of the other. Effects were tested by t tests over stretches of consecutive trials. "
        "The variance of steps in scatter out of exploration was compared with that of "
        f"{reference}."
    )
