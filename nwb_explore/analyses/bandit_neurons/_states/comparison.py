"""Testing explore against exploit, and putting the effect into a result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.effects import Effect, indicators, partial_effect, stretch_mean
from nwb_explore.models.stats.jackknife import guarded
from nwb_explore.models.stats.nulls import Null

from .trials import StateTrials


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


def with_weights(models: pd.DataFrame) -> pd.DataFrame:
    """Add each model's share of the evidence to a table with the columns aic and bic."""
    for criterion in ("aic", "bic"):
        evidence = np.exp((models[criterion].min() - models[criterion]) / 2)
        models = models.assign(**{f"{criterion}_weight": evidence / evidence.sum()})
    return models
