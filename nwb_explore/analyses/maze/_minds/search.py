"""The search of each trial's trace for a change of mind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.analyses.maze import _maze
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.maze.choice_trace import changes_mind, crossing_times, padded, sign_changes

from .selection import Searchable

DIRECTIONS = ("right_to_left", "left_to_right")  # by the side on which a crossing ends
_BASELINE = (-0.3, -0.04)
_INDECISION_TIME = 0.1
_ROUNDING = 1e-9


class Groups(NamedTuple):
    """The conditions that name the trials to compare, and their control."""

    compare: Sequence[str]
    control: Sequence[str]

    def of(self, session: Session, source: Searchable) -> NDArray[np.str_]:
        """Every trial's group: by default a maze's free trials, and the training trials."""
        decoded = source.trace.tables["trials"]
        compared = (decoded["trial_class"] == "free").to_numpy()
        if self.compare:
            compared = _maze.meeting(session, source.chosen, self.compare)
        control = ~compared & (decoded["trial_class"] == "forced").to_numpy()
        if source.trace.parameters.get("train"):
            control = ~compared & (decoded["fold"] >= 0).to_numpy()
        if self.control:
            control = _maze.meeting(session, source.chosen, self.control)
        self._check(compared[source.chosen.trials], control[source.chosen.trials])
        return np.select([compared, control], ["compared", "control"], "")

    def _check(self, compared: Bools, control: Bools) -> None:
        if n_shared := (compared & control).sum():
            raise InputError(
                f"{counted(n_shared, 'trial')} would be both compared and a control. Give "
                "--compare and --control conditions that no trial meets together."
            )
        for flag, members in (("compare", compared), ("control", control)):
            if any(self) and not members.any():
                raise UnsuitableError(
                    f"No trial that was searched is in the group to {flag}. Name others with "
                    f"--{flag}, or see that --where and the layout do not leave them all out."
                )


class Search(NamedTuple):
    """Every trial's verdict, the decoded bins, those that were searched, and changes' crossings.

    ``clock`` has the centers of the longest trial's bins, and the search began at ``first_bin``.
    ``is_regrouped`` says that the groups to compare were named, and are not free and forced.
    """

    trials: pd.DataFrame
    bins: pd.DataFrame
    searched: pd.DataFrame
    crossings: pd.DataFrame
    clock: Floats
    first_bin: int
    is_regrouped: bool

    @property
    def analyzed(self) -> pd.DataFrame:
        """The trials that were searched."""
        return self.trials[self.trials["analyzed"]]

    def traces(self, trials: pd.DataFrame) -> Floats:
        """These trials' decision values, trials x all bins, with NaN after each one's end."""
        values = _maze.by_trial(self.bins, "decision_value", trials["trial"])
        return padded([*values, np.zeros(len(self.clock))])[:-1]

    @property
    def kinds(self) -> dict[str, pd.DataFrame]:
        """Those on which a change of mind is a vacillation, and those on which it is prompted."""
        trials = self.analyzed
        biasing = (trials["change_kind"] == "biasing") & (trials["change_timing"] == "mid_delay")
        kinds = {"free": trials[trials["trial_class"] == "free"], "biasing": trials[biasing]}
        if self.is_regrouped:
            kinds["compared"] = trials[trials["comparison_group"] == "compared"]
        return kinds


def search(
    session: Session,
    source: Searchable,
    groups: Groups,
    search_from: float,
    likelihood_ratio: float,
) -> Search:
    """Apply the three-part rule to each chosen trial, and read its trace at two set moments."""
    chosen, trace, fit = source.chosen, source.trace, source.fit
    decoded, bins = (
        trace.tables["trials"],
        _bins(trace, fit, search_from if not source.is_maze else 0.0),
    )
    searched = bins[(bins["time"] >= search_from) & bins["trial"].isin(chosen.trials)]
    verdicts, crossings = _apply_rule(searched, chosen.trials, likelihood_ratio)
    last = crossings.groupby("trial").last().reindex(decoded["trial"])

    half_bin = fit.summary["bin_size"] / 2
    ends_too_soon = decoded["final_time"] + half_bin < _INDECISION_TIME - _ROUNDING
    early = np.where(ends_too_soon, np.nan, _INDECISION_TIME)
    outputs = trace.tables["outputs"]  # which in release 0.1.0 had no causal trace
    causal = bins.assign(
        decision_value=outputs.get("causal_decision_value", bins["decision_value"])
    )
    toward_reach = 2 * decoded["label"] - 1
    trials = decoded.loc[:, :"favored_side"].assign(
        choice=decoded["label"],
        analyzed=chosen.spread(np.ones(len(chosen.trials), bool), False),
        change_of_mind=chosen.spread(verdicts["change_of_mind"], False),
        n_crossings=chosen.spread(verdicts["n_crossings"], 0),
        crossing_time=last["time"].to_numpy(dtype=float),
        direction=last["direction"].fillna("").to_numpy(),
        value_at_change=_value_by(bins, decoded["change_time"].to_numpy(), half_bin),
        causal_value_at_change=_value_by(causal, decoded["change_time"].to_numpy(), half_bin),
        early_value=_value_by(bins, early, half_bin) * toward_reach,
        comparison_group=chosen.spread(groups.of(session, source)[chosen.trials]),
    )
    clock = np.unique(bins["time"])
    first_bin = int(np.searchsorted(clock, search_from))
    return Search(trials, bins, searched, crossings, clock, first_bin, any(groups))


def is_baseline(bins: pd.DataFrame) -> pd.Series:
    """The bins that make the baseline state."""
    return bins["time"].between(*_BASELINE)


def _bins(trace: Result, fit: Result, search_from: float) -> pd.DataFrame:
    """The decoded bins, with their distance from the baseline state; NaN if that was not seen."""
    bins = trace.tables["outputs"][["trial", "time", "decision_value", "log_likelihood_ratio"]]
    baseline = is_baseline(bins)
    if not baseline.any() or search_from < _BASELINE[1]:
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
        for i, when in zip(before, crossing_times(value, time), strict=True):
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
