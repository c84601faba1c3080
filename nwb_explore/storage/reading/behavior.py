"""Reading a recording's trials and event tables, from our own files and from other people's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from nwb_explore.errors import InputError, listing, options
from nwb_explore.tasks import TASKS
from nwb_explore.tasks.roles import Behavior

from .diagnosis import MalformedError
from .nodes import Node, attribute, is_group, read_table, texts

if TYPE_CHECKING:
    from nwb_explore.tasks.layouts.layout import Layout


def declared_task(root: Node) -> str | None:
    """The task, when the trials are of one of the extension's types."""
    trials = root.get("intervals/trials")
    stored = "" if trials is None else attribute(trials, "neurodata_type")
    return next((task.name for task in TASKS.values() if task.neurodata_type == stored), None)


def interval_tables(root: Node) -> dict[str, list[str]]:
    """The columns of each table under ``/intervals``."""
    return {name: texts(table, "colnames") for name, table in (root.get("intervals") or {}).items()}


def table_path(root: Node, name: str, origin: str) -> str:
    """Where a layout's ``table`` is: under ``/intervals``, in the behavior module, or by path."""
    for path in (f"intervals/{name}", f"processing/behavior/{name}", name.strip("/")):
        if path and path in root and is_group(root[path]) and "colnames" in root[path].attrs:
            return path
    raise InputError(
        f'{origin} has no table "{name}". Name one of its interval tables under trials.table in '
        f"the layout. {options(name, interval_tables(root))}"
    )


def read_behavior(root: Node, layout: Layout | None, origin: str) -> Behavior:
    """The trials, with each role under its own name."""
    notes: list[str] = []

    def table(path: str) -> pd.DataFrame:
        frame, unread = read_table(root[path])
        if unread:
            notes.append(
                f"Columns of /{path} that hold no plain values are not read: {listing(unread)}."
            )
        return frame

    if layout is not None:
        from nwb_explore.tasks.mapping.recordings import apply_layout

        trials = table(table_path(root, layout.trials.table, origin))
        events = {
            name: table(table_path(root, section.table or name, origin))
            for name, section in layout.events.items()
        }
        behavior = apply_layout(trials, layout, origin=origin, tables=events)
        behavior.ordinal |= _is_ordinal(root[table_path(root, layout.trials.table, origin)])
    elif "intervals/trials" in root:
        paths = {
            t.name: f"processing/behavior/{t.name}"
            for t in TASKS[declared_task(root) or "generic"].tables
        }
        behavior = Behavior(
            table("intervals/trials"),
            tuple(texts(root["intervals/trials"], "arm_labels")),
            {name: table(path) for name, path in paths.items() if path in root},
            ordinal=_is_ordinal(root["intervals/trials"]),
        )
        _check_choices(behavior, declared_task(root), origin)
    else:
        behavior = Behavior(pd.DataFrame())
    behavior.notes += notes
    return behavior


def _is_ordinal(trials: Node) -> bool:
    return attribute(trials, "time_base") == "ordinal"


def _check_choices(behavior: Behavior, task: str | None, origin: str) -> None:
    """Tables built by hand with the extension's classes have met no converter's checks."""
    roles = TASKS[task or "generic"].roles
    if missing := [r.name for r in roles if r.required and r.name not in behavior.trials]:
        raise MalformedError(f"the {task} trials lack {listing(missing)}")
    for role in roles:
        if role.kind != "choice" or role.name not in behavior.trials or behavior.trials.empty:
            continue
        choices = behavior.trials[role.name]
        if not behavior.arms and choices.dtype.kind == "i":
            behavior.arms = tuple(map(str, range(min(max(2, choices.max() + 1), 1000))))
        bad = choices.index[~choices.isin(range(-1, len(behavior.arms)))]
        if len(bad):
            raise InputError(
                f'{origin}, column "{role.name}": rows {listing(bad)} hold neither -1 for a miss '
                f"nor one of the {len(behavior.arms)} arms, counted from 0."
            )
