"""Sorts the trials of several recordings into the same cells, for the population analyses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.population.pseudopopulation import Recording, Shape
from nwb_explore.models.spikes.binning import bin_edges

from ._levels import MAX_LEVELS, Factor, fillable_levels, holds_angles, sort_into_levels

TEMPLATE = "template-model.estimated_template"
NEEDS = ("hmm", "template-model")

GLOSSARY = {
    "label": "The column whose classes are compared, or one of those classes.",
    "condition": "The column that divides trials into conditions, or one of those; empty if none.",
    "balance": "The level of the column that is balanced; empty if none.",
    "n_recordings": "The number of recordings used.",
    "source": "The recording's position among the sources, from 0.",
    "cells": "The trials that each recording has of each combination of levels.",
    "units": "Each unit used, in the order of the arrays.",
    "unit": "The row in its own recording's units table.",
}

_LABELS = {"bandit": "choice", "maze": "choice", "sequence": "sequence", "template": TEMPLATE}


@dataclass(frozen=True)
class Population:
    """The recordings that fill every cell. Levels are of the condition, label and balance."""

    recordings: list[Recording]
    columns: list[str]
    levels: list[list[str]]
    align: str
    times: Floats
    tables: dict[str, pd.DataFrame]
    exclusions: pd.DataFrame
    warnings: list[str]
    methods: str

    @property
    def shape(self) -> Shape:
        n_conditions, n_labels, n_balanced = map(len, self.levels)
        return n_conditions, n_labels, n_balanced

    @property
    def summary(self) -> dict[str, Any]:
        """What every population result says of its data."""
        return {
            "label": self.columns[1],
            "condition": self.columns[0],
            "align": self.align,
            "n_units": len(self.tables["units"]),
            "n_recordings": len(self.recordings),
            "n_trials": sum(len(recording.rates) for recording in self.recordings),
        }


@dataclass(frozen=True)
class _Source:
    """One recording's rates and factor values, on the trials ``rows``, in time order."""

    chosen: Selection
    rows: Ints
    rates: Floats
    values: list[NDArray[Any]]


def common_task(sessions: Sequence[Session]) -> str:
    """The task of all the recordings, or ``generic`` if they differ."""
    tasks = {session.task for session in sessions}
    return tasks.pop() if len(tasks) == 1 else "generic"


def default_label(sessions: Sequence[Session]) -> str:
    """What the recordings' task is about."""
    if (task := common_task(sessions)) not in _LABELS:
        raise UnsuitableError("These trials have no natural label. Name a column with --label.")
    return _LABELS[task]


def gather(
    sessions: Sequence[Session],
    factors: tuple[Factor, Factor, Factor],
    *,
    circular: Sequence[str],
    align: str | None,
    window: tuple[float, float],
    bin_size: float | None,
    min_trials: int,
    where: Sequence[str],
    units: Sequence[str],
) -> Population:
    """Read each recording's rates, and sort its trials by the condition, label and balance."""
    _check(factors, circular, min_trials)
    edges = bin_edges(window, bin_size)
    align = align or _default_event(sessions)
    sources, refused = {}, {}
    for index, session in enumerate(progress(sessions, "Reading recordings")):
        try:
            chosen = Selection(session, where=where, units=units)
            sources[index] = _read(session, chosen, factors, align, edges, bin_size)
        except UnsuitableError as error:
            refused[index] = str(error)
    if not sources:
        raise UnsuitableError(*refused.values())

    first = sessions[min(sources)]
    names, codes, words = zip(
        *(
            sort_into_levels(
                factor,
                [s.values[k] for s in sources.values()],
                holds_angles(first, factor, circular),
            )
            for k, factor in enumerate(factors)
        ),
        strict=True,
    )
    whole = {
        index: Recording(source.rates, np.column_stack([each[i] for each in codes]))
        for i, (index, source) in enumerate(sources.items())
    }
    shape = (len(names[0]), len(names[1]), len(names[2]))
    sizes = np.array([recording.sizes(shape) for recording in whole.values()])
    cells = pd.MultiIndex.from_product(
        [list(whole), *names], names=["source", "condition", "label", "balance"]
    )
    kept = fillable_levels(sizes, factors, names, min_trials)
    warnings = [
        f"{factor.column} = {listing(rare)} has too few trials in some cell, and was left out."
        for factor, own, keep in zip(factors, names, kept, strict=True)
        if (rare := [name for i, name in enumerate(own) if i not in keep])
    ]
    recordings = {}
    for (index, recording), counts in zip(whole.items(), sizes, strict=True):
        if (fewest := counts[np.ix_(*kept)].min()) < min_trials:
            refused[index] = (
                f"{sessions[index].name} has {counted(fewest, 'trial')} in a cell, and min_trials "
                f"is {min_trials}."
            )
        else:
            recordings[index] = _narrowed(recording, sources[index], kept)
    used = {index: sources[index].chosen for index in recordings}
    reasons = pd.DataFrame(
        {
            "kind": "recording",
            "row": list(refused),
            "reason": "it is unsuitable; the warnings say why",
            "source": list(refused),
        }
    )
    exclusions = [
        part
        for part in (reasons, *(c.exclusions.assign(source=i) for i, c in used.items()))
        if len(part)
    ]
    bins = f"in bins of {bin_size:g} s " if bin_size else ""
    return Population(
        list(recordings.values()),
        [factor.column or "" for factor in factors],
        [[own[i] for i in keep] for own, keep in zip(names, kept, strict=True)],
        align,
        (edges[:-1] + edges[1:]).round(12) / 2,
        {
            "cells": pd.DataFrame({"n_trials": sizes.ravel()}, cells).reset_index(),
            "units": pd.concat(
                [pd.DataFrame({"source": i, "unit": c.units}) for i, c in used.items()],
                ignore_index=True,
            ),
        },
        pd.concat(exclusions, ignore_index=True) if exclusions else reasons,
        [
            *warnings,
            *(f"Source {index} was left out. {why}" for index, why in sorted(refused.items())),
        ],
        f"Rates were measured {bins}from {edges[0]:g} to {edges[-1]:g} s around {align}, in "
        f"{counted(len(recordings), 'recording')} with at least {min_trials} trials in every cell. "
        f"Trials were sorted by {', and by '.join(filter(None, (words[1], words[0], words[2])))}.",
    )


def _check(factors: Sequence[Factor], circular: Sequence[str], min_trials: int) -> None:
    columns = [factor.column for factor in factors if factor.column]
    faults = [
        f"--{flag}-bins needs --{flag}, and from 2 to {MAX_LEVELS} bins."
        for flag, column, n_bins, _ in factors
        if n_bins is not None and not (column and 2 <= n_bins <= MAX_LEVELS)
    ]
    named = listing(columns)
    if len(set(columns)) < len(columns):
        faults.append(f"label, condition and balance must be different columns, not {named}.")
    if set(circular) - set(columns):
        faults.append(f"circular names {listing(circular)}, but trials are sorted by {named}.")
    if min_trials < 1:
        faults.append(f"min_trials is {min_trials}, and must be at least 1.")
    if faults:
        raise InputError(*faults)


def _default_event(sessions: Sequence[Session]) -> str:
    """One event for all: pseudo-trials must not join different moments of a trial."""
    session = next((s for s in sessions if s.n_trials and s.has_clock), sessions[0])
    if session.task == "template":
        return Selection(session).event(None, ("stimulus_time", "choice_time", "start_time"))
    if session.task == "sequence":
        return Selection(session).event(None, ("outcome_time", "start_time"))
    return Selection(session).event()


def _read(
    session: Session,
    chosen: Selection,
    factors: Sequence[Factor],
    align: str,
    edges: Floats,
    bin_size: float | None,
) -> _Source:
    session.require_spikes()
    values = []
    for factor in factors:
        column = chosen.labels(factor.column) if factor.column else np.full(session.n_trials, "")
        # Recordings may list their arms in different orders.
        by_arm = factor.column == "choice" and session.arms
        values.append(np.array(session.arms, dtype=object)[column] if by_arm else column)
    rates = chosen.counts(align, (edges[0], edges[-1]), bin_size) / (edges[1] - edges[0])
    in_time = np.argsort(chosen.times(align)[chosen.trials], kind="stable")
    rows = chosen.trials[in_time]
    return _Source(chosen, rows, rates[in_time], [column[rows] for column in values])


def _narrowed(recording: Recording, source: _Source, kept: Sequence[list[int]]) -> Recording:
    levels = np.column_stack(
        [
            pd.Index(keep).get_indexer(own)
            for keep, own in zip(kept, recording.levels.T, strict=True)
        ]
    )
    used = (levels >= 0).all(axis=1)
    source.chosen.drop_trials(source.rows[~used], "its level is too rare to balance")
    return replace(recording, rates=recording.rates[used], levels=levels[used])
