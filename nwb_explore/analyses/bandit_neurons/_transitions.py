"""The trials around bouts of exploration, and the comparisons of their scatter."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.bandit_neurons.history import HistoryControl
from nwb_explore.models.stats.bootstrap import bootstrap_rows
from nwb_explore.models.stats.effects import Effect, indicators, partial_effect
from nwb_explore.models.stats.nulls import permutation_p

from ._states import StateTrials

STEPS = "step_variance_effect"


class Phases(NamedTuple):
    """The remaining trials, and those within ``max_lag`` of a bout's edge."""

    trials: pd.DataFrame
    max_lag: int
    before: pd.DataFrame
    within: pd.DataFrame
    after: pd.DataFrame
    recovery: pd.DataFrame  # those after, whose rewards since the bout are known

    @classmethod
    def of(cls, chosen: StateTrials, placed: pd.DataFrame, max_lag: int) -> Self:
        """``placed`` is the subspace's table of trials."""
        scatter, folds = (placed[name].to_numpy()[chosen.trials] for name in ("scatter", "fold"))
        adjusted = _adjusted(chosen, scatter[None], folds)
        trials = chosen.rows.assign(
            scatter=adjusted[0],
            step=_steps(chosen, adjusted)[0],
            fold=folds,
            rewards_since=_rewards_since(chosen.sequence),
        )
        before, within, after = (
            trials[trials[name] <= max_lag] for name in ("until", "within", "since")
        )
        return cls(trials, max_lag, before, within, after, after.dropna(subset="rewards_since"))

    def mirrored_steps(self) -> tuple[pd.Series, pd.Series]:
        """Which steps lead into a bout, and which out of one. Each counts for the nearer bout."""
        from_offset = self.trials["since"].fillna(np.inf) - 1
        to_onset = self.trials["until"].fillna(np.inf).mask(self.trials["within"] == 1, 0)
        return (
            (to_onset < from_offset) & (to_onset < self.max_lag),
            (from_offset < to_onset) & (from_offset < self.max_lag),
        )


class Slope(NamedTuple):
    """The slope of scatter on a column of some trials, at fixed values of another."""

    rows: pd.DataFrame
    regressor: str
    held_fixed: pd.Series | None = None

    @property
    def groups(self) -> pd.DataFrame:
        """Indicators of the values held fixed."""
        held = np.zeros(len(self.rows)) if self.held_fixed is None else self.held_fixed
        return pd.DataFrame(indicators(held), self.rows.index)


def _adjusted(chosen: StateTrials, scatter: Floats, folds: Ints) -> Floats:
    """Versions x trials, less the mean differences between arms and folds."""
    strata = indicators(folds, chosen.arms)
    weights = np.linalg.pinv(np.c_[strata, chosen.explore]) @ scatter.T
    offsets = strata @ weights[: strata.shape[1]]
    return scatter - (offsets - offsets.mean(axis=0)).T


def _steps(chosen: StateTrials, scatter: Floats) -> Floats:
    """Versions x trials: the change since the choice before."""
    every = pd.DataFrame(scatter.T, chosen.trials).reindex(chosen.sequence.index)
    return every.diff().mask(chosen.sequence["restart"], axis=0).loc[chosen.trials].to_numpy().T


def _rewards_since(sequence: pd.DataFrame) -> pd.Series:
    run = (sequence["since"] == 1).cumsum()
    earned = sequence["last_won"].where(sequence["since"] > 1, 0.0)
    unknown = (
        earned.isna().groupby(run).cummax()
        | sequence["since"].isna()
        | sequence["won"].isna().all()
    )
    return earned.groupby(run).cumsum().mask(unknown)


def _jumps(phases: Phases) -> dict[str, Slope]:
    """At the edges of a bout."""
    trials = phases.trials
    return {
        "onset_effect": Slope(trials[trials["explore"] | (trials["until"] == 1)], "explore"),
        "offset_effect": Slope(trials[trials["explore"] | (trials["since"] == 1)], "explore"),
    }


def _trends(phases: Phases) -> dict[str, Slope]:
    """Around and within a bout, and with the trials and rewards since one."""
    before, recovery = phases.before, phases.recovery
    # A short run is still recovering from one bout as it nears the next.
    recovering = before["since"].fillna(np.inf).clip(upper=phases.max_lag + 1)
    return {
        "slope_before": Slope(before.assign(lag=-before["until"]), "lag", recovering),
        "slope_within": Slope(phases.within, "within"),
        "slope_after": Slope(phases.after, "since"),
        "recovery_per_trial": Slope(recovery, "since", recovery["rewards_since"]),
        "recovery_per_reward": Slope(recovery, "rewards_since", recovery["since"]),
    }


def _reward_effects(phases: Phases) -> dict[str, Slope]:
    """The last trial's reward, in exploration and in three periods after it."""
    trials, after, max_lag = phases.trials, phases.after, phases.max_lag
    periods = {
        "explore": trials[trials["explore"]],
        "early": after[after["since"] <= max_lag / 2],
        "middle": after[after["since"] > max_lag / 2],
        "late": trials[trials["since"] > max_lag],
    }
    # Bouts tend to end on a reward, so the last reward goes with the time since.
    return {
        f"reward_effect_{name}": Slope(
            rows, "last_won", rows["since"].fillna(0).clip(upper=max_lag + 1)
        )
        for name, rows in periods.items()
    }


def plain_effects(
    phases: Phases, n_permutations: int, rng: np.random.Generator
) -> dict[str, Effect]:
    """Every effect on the scatter as it is, against rotations."""

    def rotated(y: ArrayLike, x: ArrayLike, covariates: Floats | None = None) -> Effect:
        return partial_effect(
            y, x, covariates, n_permutations=n_permutations, rng=rng, null="shift"
        )

    effects = {}
    for name, slope in (_jumps(phases) | _trends(phases) | _reward_effects(phases)).items():
        rows = slope.rows
        covariates = np.c_[indicators(rows["fold"], rows["choice"]), slope.groups]
        effects[name] = rotated(rows["scatter"], rows[slope.regressor], covariates)
    (squares,), leaving = _squared_deviations(phases, phases.trials["step"].to_numpy()[None])
    return effects | {STEPS: rotated(squares, leaving)}


def controlled_effects(
    chosen: StateTrials, phases: Phases, control: HistoryControl, scatter: Floats
) -> dict[str, Effect]:
    """Every effect on versions of the scatter from which the past has been removed.

    A few mislabeled trials at the edge of a bout would make a jump look like a trend, so the
    trends and the rewards' effects also hold fixed the doubt about each trial's state, and set
    apart the first trial after a bout.
    """
    everything, jumps, effects = phases.trials.index, _jumps(phases), {}
    for name, slope in (jumps | _trends(phases) | _reward_effects(phases)).items():
        x = slope.rows[slope.regressor].astype(float).reindex(everything).to_numpy()
        covariates = slope.groups.reindex(everything).to_numpy()
        if name not in jumps:
            covariates = np.c_[covariates, chosen.doubt, phases.trials["since"] == 1]
        effects[name] = control.effect(scatter, x, covariates)
    steps = _steps(chosen, _adjusted(chosen, scatter, control.folds))
    return effects | {STEPS: control.effect(*_squared_deviations(phases, steps))}


def _squared_deviations(phases: Phases, steps: Floats) -> tuple[Floats, Floats]:
    """Of steps, versions x trials, from their side's mean; and 1 out of a bout, 0 into one."""
    entering, leaving = phases.mirrored_steps()
    sides = np.select([leaving, entering], [1.0, 0.0], np.nan)
    table = pd.DataFrame(steps.T)
    return ((table - table.groupby(sides).transform("mean")) ** 2).to_numpy().T, sides


def bootstrap_steps(phases: Phases, n_bootstraps: int, rng: np.random.Generator) -> Effect:
    """The paper's test of the variance of steps after a bout."""
    trials, after = phases.trials, phases.after["step"].dropna()
    reference = trials["step"][trials["explore"] | (trials["until"] <= phases.max_lag)].dropna()
    if min(len(after), len(reference)) < 2:
        return Effect.unknown()
    drawn = bootstrap_rows(len(reference), (n_bootstraps, len(after)), rng)
    null = reference.to_numpy()[drawn].var(axis=1, ddof=1)
    p_value = permutation_p(after.var(), null, "less")
    return Effect(*np.array([[after.var() - null.mean()], [null.std()], [p_value]]))
