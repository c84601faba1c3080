"""Choices, reaction times and overt changes of mind in the maze."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from annotated_types import Ge, Le

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models._types import Bools, Floats
from nwb_explore.models.maze.reaches import sample_paths, velocity_correlations
from nwb_explore.models.spikes.binning import bin_edges
from nwb_explore.plots.maze.maze_behavior import (
    plot_choice_probabilities,
    plot_maze,
    plot_reaction_times,
)
from nwb_explore.tasks.maze_barriers import RECTANGLE, SIDES, STARTING
from nwb_explore.tasks.maze_classes import AFTER_MAZE, CLASSES

from . import _maze

GLOSSARY = _maze.GLOSSARY | {
    "n_forced": "The number of forced trials without a barrier change.",
    "n_free": "The number of free trials without a barrier change.",
    "p_left": "The share of choices that went left; in the summary, of free ones [probability]",
    "p_easier": "The share of free easy-against-hard choices that took the easy side [probability]",
    "p_easier_balanced": "The same with failed reaches too, averaged over which side was easy in "
    "each family, so that neither failures nor a favorite side can move it from 0.5 [probability]",
    "median_reaction_time": "From the go cue to movement onset [s]",
    "n_overt_candidates": "Reaches whose velocity is atypical; NaN without a hand position.",
    "trials": "Each trial's class, timing and reach.",
    "used": "Whether the trial counts in the other tables.",
    "path": "The hand's x and y every 20 ms of the reach window, in hand_unit.",
    "hand_unit": "The unit of the hand position.",
    "velocity_correlation": "Pearson's r with the median velocity of reaches like this one.",
    "overt_candidate": "Whether that is under min_correlation; the path tells why.",
    "choice_probabilities": "Free choices without a change, by the two starting difficulties.",
    "left_difficulty": "The left side's starting difficulty.",
    "right_difficulty": "The right side's starting difficulty.",
    "biasing_changes": "The effect of a change that leaves both sides open.",
    "delta_p_left": "p_left, less that of unchanged trials that started alike [probability]",
    "reaction_times": "Reaction times by class and delay.",
    "delays": "none, short (under 300 ms), long, or unknown.",
    "lower_quartile": "Of the reaction time [s]",
    "upper_quartile": "Of the reaction time [s]",
    "barriers": "The rectangles that are common in each maze family.",
    "targets": "The targets that are common in each maze family.",
    "x": "The center's horizontal position.",
    "y": "The center's vertical position.",
    "half_width": "Half of the width.",
    "half_height": "Half of the height.",
}

_HAND_NAMES = ("hand_position", "hand_pos", "Hand", "cursor_pos", "Cursor")
_AFTER_GO = 0.05
_LONG_DELAY = 0.3
_MIN_REACHES = 5
_COMMON = 0.05
_LEFT, _RIGHT = STARTING


class _Reaches(NamedTuple):
    """Every trial's hand path, its correlation with the typical one, and whether that is low."""

    paths: Floats
    unit: str
    correlations: Floats
    atypical: Bools


@analysis(
    tasks=["maze"],
    paper="kaufman-2015",
    plots=[plot_maze, plot_choice_probabilities, plot_reaction_times],
    glossary=GLOSSARY,
    group_tests={"p_easier_balanced": 0.5},
)
def maze_behavior(
    session: Session,
    *,
    hand: str | None = None,
    window: tuple[float, float] = (0.0, 0.5),
    min_correlation: Annotated[float, Ge(-1), Le(1)] = 0.9,
    where: Sequence[str] = (),
) -> Result:
    """Class the maze's trials, and describe choices, reaction times and atypical reaches.

    Parameters
    ----------
    hand
        The time series of the hand's x and y; by default hand_position, or a usual name for it.
    window
        The part of each reach to compare, in seconds from movement onset.
    min_correlation
        A reach whose velocity correlates less than this with the typical one is a candidate for
        an overt change of mind.
    where
        Use only trials that meet a condition, such as maze_family=T.

    Returns
    -------
    Result
        ``p_left`` and ``p_easier`` describe free choices, and ``n_overt_candidates`` counts
        atypical reaches. The table ``trials`` has each trial's class and path; the others are
        ``choice_probabilities``, ``biasing_changes``, ``reaction_times`` and the maze's shapes.
    """
    chosen, trials = _select(session, where)
    easier = _p_easier_balanced(session, trials.iloc[Selection(session, where=where).trials])
    used = trials.join(session.trials.reindex(columns=STARTING))[trials["used"]]
    free = used[(used["trial_class"] == "free") & (used["choice"] >= 0)]
    reaches = _screen_reaches(session, used, hand, window, min_correlation)
    if reaches is not None:
        trials = trials.assign(
            velocity_correlation=reaches.correlations,
            overt_candidate=reaches.atypical,
            path=list(reaches.paths),
        )
    tables = {
        "trials": trials,
        "choice_probabilities": pd.DataFrame(_choice_probabilities(free)),
        "biasing_changes": pd.DataFrame(_biasing_changes(used, free)),
        "reaction_times": pd.DataFrame(_reaction_times(used)),
        **_geometry(session, used),
    }
    summary = _summary(used, free, easier, reaches)
    return Result(
        summary,
        _maze.filled(tables),
        exclusions=chosen.exclusions,
        warnings=_warnings(session, chosen, reaches),
        finding=_finding(summary),
        methods=_methods(session, summary, window, min_correlation),
    )


def _select(session: Session, where: Sequence[str]) -> tuple[Selection, pd.DataFrame]:
    """The successful trials with a choice; and every trial's class, family and choice."""
    chosen, roles = Selection(session, where=where), session.trials
    trials = _maze.trial_classes(session).assign(maze_family=_maze.families(roles))
    if "choice" not in roles and trials["reaction_time"].isna().all():
        raise UnsuitableError(
            f"{session.name} has neither choices nor reaction times. Map choice, or go_cue_time "
            "and movement_onset_time, under trials.columns."
        )
    if "success" in roles:
        chosen.drop_trials(~roles["success"], "unsuccessful")
    if "choice" in roles:
        chosen.choices()
    used = trials["trial"].isin(chosen.trials)
    return chosen, trials.assign(choice=roles.get("choice", -1), used=used)


def _choice_probabilities(free: pd.DataFrame) -> Iterator[dict[str, Any]]:
    levels = ("easy", "hard")
    for (family, own), left, right in product(free.groupby("maze_family"), levels, levels):
        alike = own[(own[_LEFT] == left) & (own[_RIGHT] == right)]
        yield {
            "maze_family": family,
            _LEFT: left,
            _RIGHT: right,
            **_maze.proportion(alike["choice"] == 0, "p_left"),
        }


def _p_easier_balanced(session: Session, attempted: pd.DataFrame) -> float:
    """Hard reaches fail more often, so the successful ones alone would favor the easy side."""
    trials = attempted.join(session.trials.reindex(columns=STARTING))
    uneven = trials[
        (trials["trial_class"] == "free")
        & (trials["choice"] >= 0)
        & (trials[_LEFT] != trials[_RIGHT])
    ]
    took_easy = uneven["chosen_difficulty"] == "easy"
    shares = took_easy.groupby([uneven["maze_family"], uneven[_LEFT]]).mean()
    by_family = shares.groupby(level=0).agg(["mean", "size"])
    return float(by_family["mean"][by_family["size"] == 2].mean())


def _biasing_changes(used: pd.DataFrame, free: pd.DataFrame) -> Iterator[dict[str, Any]]:
    maze = ["maze_family", *STARTING]
    in_time = used["change_time"].between(AFTER_MAZE, (used["delay"] + _AFTER_GO).round(3))
    biased = used[(used["change_kind"] == "biasing") & in_time & (used["choice"] >= 0)]
    usual = (1 - free.groupby(maze)["choice"].mean()).rename("usual")
    if biased.empty or free.empty:
        return
    biased = biased.join(usual, on=maze, how="inner")
    for (family, side), own in biased.groupby(["maze_family", "favored_side"]):
        row = _maze.proportion(own["choice"] == 0, "p_left")
        delta = row["p_left"] - own["usual"].mean()
        yield {"maze_family": family, "favored_side": side, **row, "delta_p_left": delta}


def _reaction_times(used: pd.DataFrame) -> Iterator[dict[str, Any]]:
    delay = used["delay"]
    groups = {
        "none": delay == 0,
        "short": (delay > 0) & (delay < _LONG_DELAY),
        "long": delay >= _LONG_DELAY,
        "unknown": delay.isna(),
    }
    for name, (delays, members) in product(CLASSES, groups.items()):
        times = used["reaction_time"][members & (used["trial_class"] == name)].dropna()
        if len(times):
            yield {
                "trial_class": name,
                "delays": delays,
                "n_trials": len(times),
                "median_reaction_time": times.median(),
                "lower_quartile": times.quantile(0.25),
                "upper_quartile": times.quantile(0.75),
            }


def _screen_reaches(
    session: Session,
    used: pd.DataFrame,
    hand: str | None,
    window: tuple[float, float],
    min_correlation: float,
) -> _Reaches | None:
    """Mark the atypical reaches; None without a hand position or movement onsets."""
    hand = hand or _find_hand(session)
    if not hand or "movement_onset_time" not in session.trials:
        return None
    paths, unit = _paths(session, hand, session.trials["movement_onset_time"].to_numpy(), window)
    r = _typicality(used[used["choice"] >= 0], paths)
    return _Reaches(paths, unit, r, r < min_correlation)


def _find_hand(session: Session) -> str | None:
    paths = session.series_names
    return next((p for name in _HAND_NAMES for p in paths if p.endswith(f"/{name}")), None)


def _paths(
    session: Session, name: str, onsets: Floats, window: tuple[float, float]
) -> tuple[Floats, str]:
    series = session.series(name)
    if series.data.ndim != 2 or series.data.shape[1] < 2:
        raise InputError(
            f'The series "{name}" needs two columns, x and y. Name another with --hand.'
        )
    moments = onsets[:, None] + bin_edges(window, 0.02)
    return sample_paths(series.times, series.data[:, :2], moments), series.unit


def _typicality(trials: pd.DataFrame, paths: Floats) -> Floats:
    """Compare with reaches past the same barrier if there are enough, or else to the same side."""
    r = np.full(len(paths), np.nan)
    trials = trials[np.isfinite(paths[trials["trial"]]).all(axis=(1, 2))]
    for keys in (["maze_family", "choice"], ["maze_family", "choice", "chosen_difficulty"]):
        for _, rows in trials.groupby(keys)["trial"]:
            if len(rows) >= _MIN_REACHES:
                r[rows] = velocity_correlations(paths[rows])
    return r


def _geometry(session: Session, used: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The shapes that a figure of each family needs."""
    shapes, roles = {}, session.trials
    if "barriers" in session.table_names:
        shapes["barriers"] = session.table("barriers")[["trial", *RECTANGLE]]
    targets = [roles[role] for side in SIDES if (role := f"{side}_target_position") in roles]
    if targets:
        both = pd.concat(targets)
        shapes["targets"] = pd.DataFrame(np.stack(both), columns=["x", "y"]).assign(
            trial=both.index
        )
    sizes, common = used["maze_family"].value_counts(), {}
    for name, table in shapes.items():
        placed = table.join(used["maze_family"], on="trial", how="inner").drop(columns="trial")
        counts = placed.value_counts().sort_index().reset_index()
        common[name] = counts[counts.pop("count") >= _COMMON * counts["maze_family"].map(sizes)]
    return common


def _summary(
    used: pd.DataFrame, free: pd.DataFrame, easier: float, reaches: _Reaches | None
) -> dict[str, Any]:
    uneven = free[free[_LEFT] != free[_RIGHT]]
    n_candidates = np.nan
    if reaches is not None and np.isfinite(reaches.correlations).any():
        n_candidates = reaches.atypical.sum()
    return {
        "n_trials": len(used),
        "n_forced": (used["trial_class"] == "forced").sum(),
        "n_free": len(free),
        "p_left": (free["choice"] == 0).mean(),
        "p_easier": (uneven["chosen_difficulty"] == "easy").mean(),
        "p_easier_balanced": easier,
        "median_reaction_time": _maze.median(used["reaction_time"].dropna()),
        "n_overt_candidates": n_candidates,
        "hand_unit": "" if reaches is None else reaches.unit,
    }


def _warnings(session: Session, chosen: Selection, reaches: _Reaches | None) -> list[str]:
    warnings = _maze.unseen_changes(session)
    if reaches is None:
        warnings.append("Without a hand position and movement onsets, no reach was screened.")
    elif n_lost := np.isnan(reaches.correlations[chosen.trials]).sum():
        warnings.append(
            f"{counted(n_lost, 'trial')} had no choice, no complete hand path or too few like "
            "reaches, so could not be screened for overt changes of mind."
        )
    if _LEFT not in session.trials:
        warnings.append('No difficulties are recorded, so every trial is of the class "other".')
    return warnings


def _finding(summary: dict[str, Any]) -> str:
    facts = [
        f"Of {counted(summary['n_trials'], 'trial')}, {summary['n_forced']:,} were forced and "
        f"{summary['n_free']:,} free"
    ]
    if np.isfinite(p_easier := summary["p_easier"]):
        facts.append(f"the easier side was taken on {p_easier:.1%} of uneven free choices")
    if np.isfinite(balanced := summary["p_easier_balanced"]):
        facts[-1] += f" ({balanced:.1%} with failures counted and the sides balanced)"
    if np.isfinite(reaction_time := summary["median_reaction_time"]):
        facts.append(f"the median reaction time was {reaction_time:.3f} s")
    if np.isfinite(n_candidates := summary["n_overt_candidates"]):
        facts.append(f"{n_candidates} may hold an overt change of mind")
    return "; ".join(facts) + "."


def _methods(
    session: Session, summary: dict[str, Any], window: tuple[float, float], min_correlation: float
) -> str:
    trials = "Successful trials" if "success" in session.trials else "Trials"
    methods = (
        f"{trials} without a barrier change were classed as forced (one side blocked) or free. "
        "Choice probabilities have 95% Wilson intervals. A biasing change left both sides open and "
        f"came from {AFTER_MAZE:g} s after maze onset to {_AFTER_GO:g} s after the go cue; its "
        "effect is the probability of going left, less that on unchanged trials that started alike."
    )
    if np.isfinite(summary["n_overt_candidates"]):
        methods += (
            f" Reaches whose velocity, {window[0]:g} to {window[1]:g} s from movement onset, "
            f"correlated under {min_correlation:g} with the median of the same maze, side and "
            "difficulty were marked as candidates for overt changes of mind."
        )
    return methods
