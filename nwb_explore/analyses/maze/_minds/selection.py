"""Which trace is searched for changes of mind, and on which trials."""

from typing import Any, NamedTuple

import numpy as np

from nwb_explore.analyses.any_task.gpfa import gpfa
from nwb_explore.analyses.framework.epochs import MAZE_ALIGN
from nwb_explore.analyses.framework.parameters import plain
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.analyses.maze import _maze
from nwb_explore.analyses.maze._trace_decoding import Source
from nwb_explore.analyses.maze.choice_trace import choice_trace
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, listing
from nwb_explore.models._types import Floats

_DECODING = ("label", "train", "where")


class Searchable(NamedTuple):
    """The trials to search, their trace and its GPFA, and every trial's aligning time.

    ``is_maze`` says that this is the paper's trace, of a maze's choice from its onset, so that the
    comparisons of barriers and reaction times apply.
    """

    chosen: Selection
    trace: Result
    fit: Result
    events: Floats
    is_maze: bool


def select(session: Session, name: str, search_from: float, **options: Any) -> Searchable:
    """The decoded trials that last long enough. ``options`` are those of ``choice-trace``."""
    asked = {key: value for key, value in options.items() if value}
    chosen = Selection(session)
    _check_wanted(session, name, asked)
    earlier = {"train_from": search_from} if asked and search_from < 0 else {}
    trace = choice_trace.stored(session, name, **asked, **earlier)
    _check_decoding(trace, asked)
    epoch = (asked.get(key) for key in ("align", "end", "window"))
    fit = Source(trace.parameters["gpfa_result"], *epoch).latents(session)
    decoded, min_delay = trace.tables["trials"], trace.parameters["min_delay"]
    chosen.drop_trials(decoded["label"] < 0, f'left out of "{name}"')
    events = chosen.column(trace.summary["align"]).to_numpy(dtype=float)
    is_maze = _is_the_papers(session, trace, chosen, events, asked)
    chosen.drop_trials(~decoded["long_delay"], f"no delay of {min_delay:g} s or more")
    chosen.drop_trials(
        decoded["final_time"] < search_from, f"no bin after {search_from:g} s (--search-from)"
    )
    return Searchable(chosen, trace, fit, events, is_maze)


def _check_wanted(session: Session, name: str, asked: dict[str, Any]) -> None:
    """Refuse before anything is fitted, so that `analyze all` passes over other tasks at once."""
    if session.task == "maze":
        roles = {MAZE_ALIGN: "align", "choice": "label"}
        if missing := [
            r for r, key in roles.items() if r not in session.trials and key not in asked
        ]:
            raise UnsuitableError(
                f"{session.name} has no {listing(missing)}. Map these under trials.columns."
            )
    elif not asked and name == choice_trace.name and not _has_a_named_trace(session):
        raise UnsuitableError(
            f"Run it by name: in a {session.task} task it needs a column with two values, as "
            "--label COLUMN, and the event to count from, as --align COLUMN."
        )


def _has_a_named_trace(session: Session) -> bool:
    """Whether there is a trace that somebody asked for, and `analyze all` would not have made."""
    if choice_trace.name not in session.results:
        return False
    trace = session.results[choice_trace.name]
    given = trace.parameters
    return bool(
        given.get("label") != "choice"
        or given.get("gpfa_result") != gpfa.name
        or trace.summary.get("align") != "start_time"
        or any(given.get(key) for key in ("align", "end", "window", "train"))
    )


def _check_decoding(trace: Result, asked: dict[str, Any]) -> None:
    differing = [
        key for key in _DECODING if key in asked and trace.parameters.get(key) != plain(asked[key])
    ]
    if differing:
        raise InputError(
            f'"{trace.name}" was made with another {listing(differing)}. Run `analyze choice-trace '
            f"{_maze.flags(asked)} --name NAME`, and give this --choice-trace-result NAME."
        )


def _is_the_papers(
    session: Session, trace: Result, chosen: Selection, events: Floats, asked: dict[str, Any]
) -> bool:
    """Any other trace of a maze must be asked for by name, since it may be a leftover."""
    if session.task != "maze":
        return False
    label, align = trace.parameters["label"], trace.summary["align"]
    onsets = session.trials.reindex(columns=[MAZE_ALIGN]).to_numpy(dtype=float)[:, 0]
    usual = {
        "label": label == "choice",
        "align": np.array_equal(events[chosen.trials], onsets[chosen.trials]),
    }
    if unasked := {
        key: value
        for key, value in (("label", label), ("align", align))
        if not (usual[key] or key in asked)
    }:
        raise InputError(
            f'"{trace.name}" decodes {label} around {align}. Changes of mind need a trace '
            f"of choice from latents aligned to {MAZE_ALIGN}. To search this one, without the "
            f"comparisons of barriers and reactions, add {_maze.flags(unasked)}."
        )
    return all(usual.values())
