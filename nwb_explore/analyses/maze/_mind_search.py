"""The search of each trial's trace for a change of mind."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.maze.choice_trace import changes_mind, sign_changes

from . import _maze

DIRECTIONS = ("right_to_left", "left_to_right")  # by the side on which a crossing ends
_BASELINE = (-0.3, -0.04)
_INDECISION_TIME = 0.1
_ROUNDING = 1e-9


class Search(NamedTuple):
    """Every trial's verdict, the decoded bins, those that were searched, and changes' crossings."""

    trials: pd.DataFrame
    bins: pd.DataFrame
    searched: pd.DataFrame
    crossings: pd.DataFrame

    @property
    def analyzed(self) -> pd.DataFrame:
        """The trials that were searched."""
        return self.trials[self.trials["analyzed"]]

    @property
    def kinds(self) -> dict[str, pd.DataFrame]:
        """Those on which a change of mind is a vacillation, and those on which it is prompted."""
        trials = self.analyzed
        biasing = (trials["change_kind"] == "biasing") & (trials["change_timing"] == "mid_delay")
        return {"free": trials[trials["trial_class"] == "free"], "biasing": trials[biasing]}


def search(
    chosen: Selection, trace: Result, fit: Result, search_from: float, likelihood_ratio: float
) -> Search:
    """Apply the three-part rule to each chosen trial, and read its trace at two set moments."""
    decoded, bins = trace.tables["trials"], _bins(trace, fit)
    searched = bins[(bins["time"] >= search_from) & bins["trial"].isin(chosen.trials)]
    verdicts, crossings = _apply_rule(searched, chosen.trials, likelihood_ratio)
    last = crossings.groupby("trial").last().reindex(decoded["trial"])

    half_bin = fit.summary["bin_size"] / 2
    ends_too_soon = decoded["final_time"] + half_bin < _INDECISION_TIME - _ROUNDING
    early = np.where(ends_too_soon, np.nan, _INDECISION_TIME)
    toward_reach = 2 * decoded["label"] - 1
    trials = decoded.loc[:, :"favored_side"].assign(
        choice=decoded["label"],
        analyzed=chosen.spread(np.ones(len(chosen.trials), bool), False),
        change_of_mind=chosen.spread(verdicts["change_of_mind"], False),
        n_crossings=chosen.spread(verdicts["n_crossings"], 0),
        crossing_time=last["time"].to_numpy(dtype=float),
        direction=last["direction"].fillna("").to_numpy(),
        value_at_change=_value_by(bins, decoded["change_time"].to_numpy(), half_bin),
        early_value=_value_by(bins, early, half_bin) * toward_reach,
    )
    return Search(trials, bins, searched, crossings)


def is_baseline(bins: pd.DataFrame) -> pd.Series:
    """The bins that make the baseline state."""
    return bins["time"].between(*_BASELINE)


def _bins(trace: Result, fit: Result) -> pd.DataFrame:
    """The decoded bins, with their distance from the baseline state; NaN if that was not seen."""
    bins = trace.tables["outputs"][["trial", "time", "decision_value", "log_likelihood_ratio"]]
    baseline = is_baseline(bins)
    if not baseline.any():
        return bins.assign(distance=np.nan)
    fitted, column = fit.tables["latents"], _maze.latents_column(trace.parameters["causal"])
    latents = np.stack(fitted.loc[fitted["trial"].isin(bins["trial"]), column])
    return bins.assign(distance=np.linalg.norm(latents - latents[baseline].mean(axis=0), axis=1))


def _apply_rule(bins: pd.DataFrame, rows: Ints, ratio: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each trial's verdict, and every crossing of those that changed."""
    names = ("time", "decision_value", "log_likelihood_ratio", "distance")
    verdicts, crossings = [], []
    for trial, time, value, log_ratio, distance in zip(
        rows, *(_maze.by_trial(bins, name, rows) for name in names), strict=True
    ):
        before, changed = sign_changes(value), changes_mind(value, log_ratio, ratio)
        verdicts.append((changed, len(before)))
        if not changed:
            continue
        for i in before:
            when = time[i] + (time[i + 1] - time[i]) * value[i] / (value[i] - value[i + 1])
            direction = DIRECTIONS[int(value[i + 1] > 0)]
            crossings.append((trial, when, direction, distance[i], distance[i + 1]))
    columns = ["trial", "time", "direction", "distance_before", "distance_after"]
    return (
        pd.DataFrame(verdicts, columns=["change_of_mind", "n_crossings"]),
        pd.DataFrame(crossings, columns=columns),
    )


def _value_by(bins: pd.DataFrame, moments: Floats, half_bin: float) -> Floats:
    """Each trial's value in the last bin that had ended by its moment."""
    ended = bins[bins["time"] + half_bin <= moments[bins["trial"]] + _ROUNDING]
    return ended.groupby("trial")["decision_value"].last().reindex(range(len(moments))).to_numpy()
