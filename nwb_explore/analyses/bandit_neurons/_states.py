"""What the analyses that compare exploration with exploitation share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from nwb_explore.analyses.bandit_behavior.hmm import hmm
from nwb_explore.analyses.framework.declaration import Analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.analyses.framework.state_labels import named_states, read_states
from nwb_explore.analyses.framework.windows import sliding_counts
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.bandit_behavior.switching import win_threshold
from nwb_explore.models.bandit_neurons.history import (
    DECAYS,
    HistoryControl,
    log_counts,
    past_regressors,
)
from nwb_explore.models.bandit_neurons.reward_filters import lagged
from nwb_explore.models.states.bouts import locate
from nwb_explore.models.stats.effects import Effect, indicators, partial_effect, stretch_mean
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.jackknife import guarded
from nwb_explore.models.stats.nulls import NULL_WORDS, Null, usable_null

GLOSSARY: dict[str, str] = {
    "state": "explore or exploit; empty on a trial that was left out.",
    "n_explore_trials": "The number of explore trials used.",
    "n_exploit_trials": "The number of exploit trials used.",
    "units": "The rows of the units used.",
    "estimate": "The size of the effect, in the unit of its measure.",
    "lag": "The distance between trials [trials]",
    "model": "The model.",
    "aic": "Akaike's information criterion, 2 k - 2 ln L; lower is better.",
    "aic_weight": "The model's share of the evidence by AIC [fraction]",
    "bic_weight": "The model's share of the evidence by BIC [fraction]",
    "corrected_p_value": "The p value, corrected for the number of bins or lags [probability]",
    "*_given_history": "The effect of that name, in its unit, once the memory of past choices and "
    "rewards is removed from the activity.",
    "standard_error_given_history": "The standard error of state_effect_given_history.",
    "*_p_value": "The two-sided p value of the effect of that name, in this recording "
    "[probability]",
}

HISTORY_REMOVAL = (
    "To control for history, activity was regressed on exponential traces of each arm's past "
    f"choices and rewards (decays of {listing(DECAYS)} a trial), beside a code for the choice that "
    "could differ in exploration and recover after it. The traces' part was subtracted, and the "
    "effect measured again."
)
HISTORY_WORDS = (
    f"{HISTORY_REMOVAL} A jackknife over stretches of trials, through both steps, gave its t test. "
    "This was done with the spike counts and with their logarithms, and the less significant "
    "result was kept."
)

FEWEST_PER_STATE = 10
WHOLE = 0  # in arrays of trials x epochs, the epoch of the whole window; the bins follow it


class Bins(NamedTuple):
    """Where spikes are counted. Without a ``step``, the bins do not overlap."""

    align: str
    window: tuple[float, float]
    size: float
    step: float | None

    def logarithmic(self, rates: Floats) -> Floats:
        """Rates in the whole window, trials x units, on the scale of `log_counts`."""
        start, end = self.window
        return log_counts(rates * (end - start)) / (end - start)

    @property
    def window_words(self) -> str:
        """The window, for a result's methods."""
        start, end = self.window
        return f"from {start:g} to {end:g} s around {self.align}"

    @property
    def bin_words(self) -> str:
        """The sliding bins, for a result's methods."""
        return f"bins of {self.size:g} s every {self.step:g} s"


class StateTrials(Selection):
    """The trials that have a state, with each one's past.

    The past is that of all labeled choices, so leaving a trial out does not make neighbors of the
    trials on either side of it. With ``restart``, it reaches back only to the start of the block.
    """

    def __init__(
        self,
        session: Session,
        hmm_result: str,
        *,
        states: str | None = None,
        where: Sequence[str] = (),
        units: Sequence[str] = (),
        restart: bool = False,
    ) -> None:
        super().__init__(session, where=where, units=units)
        if restart and "block" not in self._trials:
            raise InputError(
                f"{session.name} has no blocks to restart at. Name their column as block under "
                "trials.columns, or leave out --restart."
            )
        self.from_hmm = states is None
        if states is None:
            fitted = hmm.stored(session, hmm_result).tables["states"]
            self.state_labels = named_states(hmm_result, fitted["state"])
            self._p_explore = fitted["p_explore"].to_numpy()
        else:
            self.state_labels = read_states(session, self, states)
            self._p_explore = self.state_labels.explore * 1.0
        self._explore = self.state_labels.explore
        self.choices()
        labeled = self.state_labels.labeled & (self._trials["choice"].to_numpy() >= 0)
        self.drop_trials(~labeled, f"no state in {self.state_labels.source}")
        self.sequence = _sequence(
            self._trials[labeled], self._explore[labeled], self.trials, restart
        )

    @classmethod
    def of_result(cls, session: Session, source: Result) -> Self:
        """With the states that an earlier result compared."""
        given = source.parameters
        return cls(session, given["hmm_result"], states=given.get("states"))

    @property
    def name(self) -> str:
        """The recording's name, for messages."""
        return self._session.name

    @property
    def rows(self) -> pd.DataFrame:
        """The rows of ``sequence`` that remain."""
        return self.sequence.loc[self.trials]

    @property
    def explore(self) -> Bools:
        return self._explore[self.trials]

    @property
    def doubt(self) -> Floats:
        """The HMM's probability that each remaining trial's state is the other; else 0."""
        return np.abs(self._p_explore[self.trials] - self.explore)

    @property
    def arms(self) -> Ints:
        return self.column("choice").to_numpy()[self.trials]

    @property
    def cycles(self) -> Ints:
        """Each remaining trial's cycle: a bout of exploration and the exploitation after it."""
        return (self.sequence["within"] == 1).cumsum().loc[self.trials].to_numpy()

    @property
    def by_state(self) -> dict[str, Bools]:
        return {"explore": self.explore, "exploit": ~self.explore}

    @property
    def sizes(self) -> dict[str, int]:
        """Summary entries."""
        sizes = {f"n_{state}_trials": int(rows.sum()) for state, rows in self.by_state.items()}
        return {"n_trials": len(self.trials), **sizes}

    def per_trial(self, **columns: Floats | Ints) -> pd.DataFrame:
        """A table of all trials, from values of those that remain. Whole numbers fill with -1."""
        table = {
            "trial": np.arange(len(self._trials)),
            "state": self.spread(np.where(self.explore, "explore", "exploit")),
            "choice": self.column("choice").to_numpy(),
        }
        for name, values in columns.items():
            whole = self.spread(values, -1 if values.dtype.kind == "i" else None)
            table[name] = list(whole) if whole.ndim > 1 else whole
        return pd.DataFrame(table)

    def require_both_states(self) -> None:
        """Refuse trials among which there is nothing to compare."""
        sizes = {state: int(rows.sum()) for state, rows in self.by_state.items()}
        if min(sizes.values()) < FEWEST_PER_STATE or len(set(self.arms)) < 2:
            raise UnsuitableError(
                f"{self.name} leaves {sizes['explore']} explore and {sizes['exploit']} "
                f"exploit trials, on {counted(len(set(self.arms)), 'arm')}. Comparing the states "
                f"needs {FEWEST_PER_STATE} of each, and 2 arms."
            )

    def folds(self, n_folds: int, cross_fit: bool = True) -> Ints:
        """Each remaining trial's fold; without cross-fitting there is one."""
        n = len(self.trials)
        return contiguous_folds(n, n_folds) if cross_fit else np.zeros(n, dtype=np.int64)

    @property
    def played(self) -> pd.DataFrame:
        """The choice and reward of every trial that was not missed, with or without a state."""
        made = self._trials[self._trials["choice"] >= 0]
        return made.reindex(columns=["choice", "reward"]).astype({"reward": float})

    def history(self, folds: Ints) -> HistoryControl:
        """The control for what came before each remaining trial."""
        played = self.played
        past = past_regressors(played["choice"].to_numpy(), played["reward"].to_numpy())
        remaining = played.index.get_indexer(self.trials)
        since = self.rows["since"].to_numpy()
        return HistoryControl(past[remaining], self.arms, self.explore, since, folds)

    def window_counts(self, align: str, window: tuple[float, float], min_rate: float = 0) -> Floats:
        """Counts, trials x units, that are NaN where a unit was lost.

        Units that are too quiet or never vary are left out, then trials on which all were lost.
        """
        counts = pd.DataFrame(
            self.counts(align, window, keep_missing=True)[:, 0], columns=self.units
        )
        quiet = counts.mean() / (window[1] - window[0]) < min_rate
        for which, reason in (
            (counts.count() == 0, f"never observed around {align}"),
            (quiet, f"fires under {min_rate:g} spikes/s"),
            (counts.nunique() < 2, "has the same count on every trial"),
        ):
            self.drop_units(counts.columns[which], reason)
        counts = counts[self.units]
        lost = counts.isna().all(axis=1).to_numpy()
        self.drop_trials(
            self.trials[lost], f"no unit observed throughout the window around {align}"
        )
        self.require_both_states()
        return counts.to_numpy()[~lost]

    def window_rates(self, bins: Bins, min_rate: float = 0) -> Floats:
        """`window_counts` in spikes per second."""
        start, end = bins.window
        return self.window_counts(bins.align, bins.window, min_rate) / (end - start)

    def binned_rates(self, bins: Bins) -> tuple[Floats, Floats]:
        """Rates, trials x bins x units, with NaN where a unit was lost; and the bins' centers."""
        counts, times = sliding_counts(self, *bins, keep_missing=True)
        return counts / bins.size, times

    def null_words(self, null: Null = "runs") -> str:
        """How the states are relabeled, to follow "by"."""
        return NULL_WORDS[usable_null(self.explore, null)]

    @property
    def state_words(self) -> str:
        """A sentence for a result's methods, if the states are not an HMM's; else nothing."""
        return "" if self.from_hmm else f"States were taken from {self.state_labels.source}. "

    def null_warnings(self, null: Null = "runs") -> list[str]:
        """Doubts about the states, and whether they allow the null that was asked for."""
        warnings = list(self.state_labels.warnings)
        if usable_null(self.explore, null) != null:
            warnings.append(
                "The states' runs are too few or too alike to permute, so the null shifts them."
            )
        return warnings


@dataclass(frozen=True)
class StateTest:
    """Explore minus exploit among trials of one fold and one arm, against relabeled states."""

    chosen: StateTrials
    folds: Ints
    n_permutations: int
    null: Null
    rng: np.random.Generator

    def effect(self, values: Floats) -> Effect:
        """The effect on one value for each trial, or on each column of trials x bins."""
        strata = indicators(self.folds, self.chosen.arms)
        effect = partial_effect(
            values,
            self.chosen.explore,
            strata,
            n_permutations=self.n_permutations,
            rng=self.rng,
            null=self.null,
        )
        if np.isnan(effect.estimate).all():
            raise UnsuitableError(
                f"{self.chosen.name}: too few explore trials share an arm and a fold with "
                "exploit trials to compare the states. Lower n_folds."
            )
        return guarded(effect, values, self.chosen.explore, strata) if values.ndim == 1 else effect

    @property
    def words(self) -> str:
        """How the test works, for a result's methods."""
        return (
            "The effect of exploration was estimated among trials of the same arm and fold. Its t "
            "statistic, over stretches of consecutive trials, was compared with those of "
            f"{self.n_permutations} relabelings made by {self.chosen.null_words(self.null)}, "
            "and time bins were corrected by the largest statistic of each relabeling. Over the "
            "whole window, the p value of a jackknife over those stretches was taken if larger."
        )


def with_history(method: Analysis[...], session: Session, name: str) -> Result:
    """A stored result, run again in memory if it is from before the control for history."""
    source = method.stored(session, name)
    if "state_effect_given_history" in source.summary:
        return source
    fresh = method(session, **source.parameters)
    fresh.name = name
    return fresh


def stack_epochs(whole: Floats, *binned: Floats) -> Floats:
    """Trials x epochs x units. A unit that was lost in the window is NaN in all of its bins."""
    rates = np.concatenate([whole[:, None], *binned], axis=1)
    return np.where(np.isnan(whole[:, None]), np.nan, rates)


def _sequence(trials: pd.DataFrame, explore: Bools, kept: Ints, restart: bool) -> pd.DataFrame:
    blocks = trials["block"].to_numpy() if restart else np.zeros(len(trials))
    restarts = np.r_[True, blocks[1:] != blocks[:-1]]
    choices = trials["choice"].to_numpy()
    rewards = (
        trials["reward"].to_numpy(float) if "reward" in trials else np.full(len(trials), np.nan)
    )
    # Trials that were left out, such as practice, may have paid on another scale.
    threshold = win_threshold(rewards[trials.index.isin(kept)])
    won = np.where(np.isnan(rewards), np.nan, rewards > threshold)
    last_choice = lagged(choices * 1.0, restarts, 1)[:, 0]
    columns = {
        "choice": choices,
        "explore": explore,
        "restart": restarts,
        "reward": rewards,
        "won": won,
        "last_won": lagged(won, restarts, 1)[:, 0],
        "last_choice": last_choice,
        "switched": np.where(restarts, np.nan, choices != last_choice),
        **vars(locate(explore, restarts)),
    }
    return pd.DataFrame(columns, index=trials.index)


def movement_measures(
    session: Session, chosen: Selection, velocity: str | None
) -> dict[str, Floats]:
    """Reaction time and velocity on the remaining trials, where the recording has them."""
    trials, measures = session.trials, {}
    if session.has_clock and {"stimulus_time", "choice_time"} <= set(trials):
        times = (trials["choice_time"] - trials["stimulus_time"]).to_numpy(float)
        measures["reaction_time"] = times[chosen.trials]
    if velocity or ("velocity" in trials and trials["velocity"].dtype.kind in "fiu"):
        measures["velocity"] = numeric_column(chosen, velocity or "velocity")
    return measures


def numeric_column(chosen: Selection, name: str) -> Floats:
    """A column that must be numeric, on the remaining trials."""
    column = chosen.column(name)
    if column.dtype.kind not in "fiub":
        raise InputError(f'"{name}" must hold one number for each trial, but holds {column[0]!r}.')
    return column.to_numpy(float)[chosen.trials]


def mean_row(name: str, values: Floats) -> dict[str, float]:
    """A mean under ``name``, with its standard error and the number of trials."""
    mean = stretch_mean(values)
    return {
        name: mean.estimate.item(),
        "standard_error": mean.standard_error.item(),
        "n_trials": int(np.isfinite(values).sum()),
    }


def effect_entries(effect: Effect) -> dict[str, float]:
    """An analysis's main effect, as summary entries."""
    return {
        "state_effect": effect.estimate.item(),
        "standard_error": effect.standard_error.item(),
        "p_value": effect.p_value.item(),
    }


def history_entries(effect: Effect) -> dict[str, float]:
    """The main effect given history, as summary entries."""
    error = effect.standard_error.item()
    return effect.named("state_effect_given_history") | {"standard_error_given_history": error}


def history_warnings(summary: dict[str, Any], name: str = "state_effect") -> list[str]:
    """Say so if memory could not be controlled for, or may be all that there is."""
    warnings = []
    plain = summary.get(f"{name}_p_value", summary.get("p_value"))
    controlled = summary[f"{name}_given_history_p_value"]
    if np.isnan(controlled):
        warnings.append(
            f"Too few trials to control {name} for history. Units that only remember past choices "
            "give this effect too."
        )
    elif controlled <= 0.05 and summary[name] * summary[f"{name}_given_history"] < 0:
        warnings.append(
            f"{name} changes sign once history is controlled for. A memory that saturates would "
            "do that with no effect of the state."
        )
    elif plain <= 0.05 < controlled:
        warnings.append(
            f"{name} is not significant once history is controlled for. Units that only remember "
            "past choices would give it."
        )
    return warnings


def effect_columns(effect: Effect) -> dict[str, Floats]:
    """An effect in each time bin, as columns of a table."""
    return {
        "estimate": effect.estimate,
        "standard_error": effect.standard_error,
        "corrected_p_value": effect.p_value,
    }


def worded(estimate: float, p_value: float) -> str:
    """An effect for a finding, to follow "by"."""
    return "an unknown amount" if np.isnan(estimate) else f"{estimate:+.3f} (p = {p_value:.3g})"


def given_history(summary: dict[str, Any], name: str = "state_effect") -> str:
    """The controlled effect for a finding."""
    return worded(summary[f"{name}_given_history"], summary[f"{name}_given_history_p_value"])


def with_weights(models: pd.DataFrame) -> pd.DataFrame:
    """Add each model's share of the evidence to a table with the columns aic and bic."""
    for criterion in ("aic", "bic"):
        evidence = np.exp((models[criterion].min() - models[criterion]) / 2)
        models = models.assign(**{f"{criterion}_weight": evidence / evidence.sum()})
    return models
