"""Single units' selectivity for their preferred target, in each state."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.bandit_neurons.selectivity import (
    known_mean,
    preferred_arms,
    selectivity_index,
    trial_scores,
)
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.nulls import Null
from nwb_explore.plots.bandit_neurons.selectivity import plot_selectivity, plot_unit_selectivity

from . import _states
from ._states import StateTrials, effect_columns

GLOSSARY = _states.GLOSSARY | {
    "selectivity_*": "The rate at the preferred arm minus that at the others, in that state "
    "[normalized rate]",
    "state_effect": "Selectivity in explore minus exploit, among trials of one arm and fold "
    "[normalized rate]",
    "rate_in_effect": "The rate at the preferred arm in explore minus exploit [normalized rate]",
    "rate_out_effect": "The rate at the other arms in explore minus exploit [normalized rate]",
    "trials": "Each trial's selectivity, over the whole window.",
    "trials.selectivity": "The units' mean rate, signed and scaled so that its mean over arms is "
    "the index [normalized rate]",
    "units": "Each unit's preferred arm, and its rates over the whole window.",
    "preferred_arm": "The arm with the highest rate over all trials, from 0.",
    "fold_preferences": "Folds x units: the preferred arm that the fold's trials were judged by.",
    "rate_in*": "The rate when the preferred arm was chosen [normalized rate]",
    "rate_out*": "The rate when another arm was chosen [normalized rate]",
    "baseline": "The unit's lowest rate on any trial, which is normalized to 0 [spikes/s]",
    "range": "Its highest rate above that, which is normalized to 1 [spikes/s]",
    "time_course": "Selectivity in each bin and state: the mean over units, and its standard "
    "error.",
    "selectivity": "The rate at the preferred arm minus that at the others [normalized rate]",
    "effects": "The state effect in each bin [normalized rate]",
}


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_selectivity, plot_unit_selectivity],
    glossary=GLOSSARY,
    group_tests={"state_effect": 0.0, "rate_in_effect": 0.0, "rate_out_effect": 0.0},
)
def selectivity(
    session: Session,
    *,
    align: str | None = None,
    window: tuple[float, float] = (-0.4, 0.1),
    bin_size: float = 0.025,
    step: float = 0.01,
    cross_fit: bool = True,
    n_folds: int = 5,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 999,
    null: Null = "runs",
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Compare the units' selectivity for their preferred arm between explore and exploit.

    Parameters
    ----------
    align
        The column of event times; by default the choice time.
    window
        Start and end of the whole-trial epoch, in seconds from the event.
    bin_size
        The width of the sliding bins, in seconds.
    step
        Seconds between sliding bins.
    cross_fit
        Take each trial's preferred arms from the other folds. The paper takes them from all
        trials, which favors the commoner state.
    n_folds
        The number of folds, each contiguous in time.
    where
        Use only trials that meet a condition, such as block=2,3.
    units
        Use only units that meet a condition, such as area=FEF.
    n_permutations
        Draws from the null.
    null
        Permute the states' runs, shift the states circularly, or shuffle them.
    hmm_result
        The result that holds the states.
    seed
        Seeds the null.
    """
    chosen = StateTrials(session, hmm_result, where=where, units=units)
    align = chosen.event(align)
    whole = chosen.window_counts(align, window) / (window[1] - window[0])
    binned, times = chosen.binned_rates(align, window, bin_size, step)
    baseline = np.nanmin(whole, axis=0)
    spread = np.nanmax(whole, axis=0) - baseline
    rates = np.concatenate([whole[:, None], binned], axis=1)
    rates = np.where(np.isnan(whole[:, None]), np.nan, (rates - baseline) / spread)

    choices, folds, n_arms = chosen.arms, chosen.folds(n_folds, cross_fit), len(session.arms)
    preferences = np.array(
        [preferred_arms(whole[train], choices[train], n_arms) for train, _ in fold_splits(folds)]
    )
    rates = np.where(preferences[folds][:, None] < 0, np.nan, rates)
    inside = preferences[folds] == choices[:, None]
    by_unit, time_course = _by_state(chosen, rates, inside, folds, times)
    paired = by_unit.dropna()
    if paired.empty:
        raise UnsuitableError(
            f"{session.name}: no unit has 2 trials at its preferred arm and 2 at the others in "
            "both states."
        )
    means = paired.mean()

    scores = trial_scores(rates, inside, choices, chosen.explore, folds)
    rng = np.random.default_rng(seed)
    effect = chosen.state_effect(scores[:, 0], folds, n_permutations, null, rng)
    effects = chosen.state_effect(scores[:, 1:], folds, n_permutations, null, rng)
    about_units = {
        "unit": chosen.units,
        "preferred_arm": preferred_arms(whole, choices, n_arms),
        "baseline": baseline,
        "range": spread,
    }
    warnings = chosen.null_warnings(null)
    if n_unpaired := len(by_unit) - len(paired):
        warnings.append(
            f"The mean indices leave out {counted(n_unpaired, 'unit')} with fewer than 2 trials at "
            "the preferred arm, or at the others, in a state."
        )
    return Result(
        {
            "selectivity_explore": means["selectivity_explore"],
            "selectivity_exploit": means["selectivity_exploit"],
            "state_effect": effect.estimate.item(),
            "standard_error": effect.standard_error.item(),
            "p_value": effect.p_value.item(),
            "rate_in_effect": means["rate_in_explore"] - means["rate_in_exploit"],
            "rate_out_effect": means["rate_out_explore"] - means["rate_out_exploit"],
            **chosen.sizes,
            "n_units": len(by_unit),
            "align": align,
        },
        {
            "trials": chosen.per_trial(fold=folds, selectivity=scores[:, 0]),
            "units": pd.DataFrame(about_units).join(by_unit),
            "time_course": time_course,
            "effects": pd.DataFrame({"time": times, **effect_columns(effects)}),
        },
        {"fold_preferences": preferences},
        exclusions=chosen.exclusions,
        warnings=warnings,
        finding=f"The selectivity of {counted(len(paired), 'unit')} was "
        f"{means['selectivity_explore']:.3f} in exploration and {means['selectivity_exploit']:.3f} "
        f"in exploitation (adjusted difference {effect.estimate.item():.3f}, "
        f"p = {effect.p_value.item():.3g}).",
        methods=f"Rates were measured from {window[0]:g} to {window[1]:g} s around {align}, and in "
        f"bins of {bin_size:g} s every {step:g} s, and scaled by each unit's range over trials. A "
        "unit's preferred arm was the one with the highest rate"
        + (f" in the other {n_folds - 1} of {n_folds} contiguous folds" if cross_fit else "")
        + ", and selectivity was the rate when it was chosen minus the rate otherwise. "
        + chosen.test_words(n_permutations, null),
    )


def _by_state(
    chosen: StateTrials, rates: Floats, inside: Bools, folds: Ints, times: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each unit's whole-trial numbers, and the time course of the units seen in both states."""
    sides = {
        state: selectivity_index(rates[rows], inside[rows], folds[rows])
        for state, rows in chosen.by_state.items()
    }
    paired = ~np.isnan(sides["explore"][0][0] + sides["exploit"][0][0])
    by_unit: dict[str, Floats] = {}
    courses = []
    for state, (rate_in, rate_out) in sides.items():
        index = rate_in - rate_out
        by_unit |= {
            f"selectivity_{state}": index[0],
            f"rate_in_{state}": rate_in[0],
            f"rate_out_{state}": rate_out[0],
        }
        course = {
            "state": state,
            "time": times,
            "selectivity": known_mean(index[1:, paired], 1),
            "standard_error": pd.DataFrame(index[1:, paired]).sem(axis=1),
            "rate_in": known_mean(rate_in[1:, paired], 1),
            "rate_out": known_mean(rate_out[1:, paired], 1),
        }
        courses.append(pd.DataFrame(course))
    return pd.DataFrame(by_unit), pd.concat(courses)
