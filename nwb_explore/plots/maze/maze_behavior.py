"""Figures of behavior in the maze."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.errors import options
from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    NothingToPlot,
    chance_line,
    figure,
    legend_above,
    table_of,
)

from ._maze import SIDE_COLORS, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_maze(result: Result, ax: Axes, *, family: str | None = None) -> None:
    """One family's barriers and reaches, forced ones faded; by default the commonest family."""
    trials = result.tables["trials"].query("used")
    if "path" not in trials:
        raise NothingToPlot("There is no hand position.")
    family = trials["maze_family"].mode()[0] if family is None else family
    if family not in set(trials["maze_family"]):
        known = options(family, trials["maze_family"].unique())
        raise NothingToPlot(f'There is no maze family "{family}". {known}')
    own = {
        name: t[t["maze_family"] == family]
        for name, t in result.tables.items()
        if "maze_family" in t
    }
    if "barriers" in own:
        x, y, width, height = own["barriers"][["x", "y", "half_width", "half_height"]].to_numpy().T
        ax.bar(x, 2 * height, 2 * width, y - height, color=INK, alpha=0.25)
    if "targets" in own:
        ax.plot(own["targets"]["x"], own["targets"]["y"], "s", color=GRAY, ms=9, zorder=3)
    trials = own["trials"].query("used")
    for _, trial in spaced(trials[~trials["overt_candidate"]], 150).iterrows():
        color = SIDE_COLORS[trial["choice"]] if trial["choice"] in (0, 1) else GRAY
        alpha = 0.15 if trial["trial_class"] == "forced" else 0.6
        ax.plot(*trial["path"].T, color=color, alpha=alpha, linewidth=0.6)
    for path in spaced(trials[trials["overt_candidate"]], 20)["path"]:
        ax.plot(*path.T, color=COLORS[0], linewidth=1)
    for name, color in zip(("left", "right", "atypical"), (*SIDE_COLORS, COLORS[0]), strict=True):
        ax.plot([], [], color=color, label=name)
    unit = result.summary["hand_unit"]
    ax.set(xlabel=f"x ({unit}), family {family}", ylabel=f"y ({unit})")
    ax.set_aspect("equal", adjustable="datalim")
    legend_above(ax)


@figure()
def plot_choice_probabilities(result: Result, ax: Axes) -> None:
    """The probability of going left for each pair of difficulties, with Wilson intervals."""
    families = table_of(result, "choice_probabilities").groupby("maze_family")
    for i, (family, rows) in enumerate(families):
        x, color = (
            np.arange(len(rows)) + 0.5 * (i + 0.5) / len(families) - 0.25,
            COLORS[i % len(COLORS)],
        )
        ax.vlines(x, rows["ci_low"], rows["ci_high"], color=color)
        ax.plot(x, rows["p_left"], "o", color=color, label=str(family)[:14])
        ax.set_xticks(range(len(rows)), rows["left_difficulty"] + "\n" + rows["right_difficulty"])
    chance_line(ax, 0.5, "no preference")
    ax.set(
        xlabel="Difficulty on the left, over that on the right",
        ylabel="Going left (probability)",
        ylim=(-0.03, 1.03),
    )
    legend_above(ax, 4)


@figure()
def plot_reaction_times(result: Result, ax: Axes) -> None:
    """The median and quartiles of reaction time, by class and delay."""
    table = table_of(result, "reaction_times")
    classes = list(table["trial_class"].unique())
    for i, (delays, rows) in enumerate(table.groupby("delays", sort=False)):
        y = rows["trial_class"].map(classes.index) + 0.2 * (i - 1)
        ax.hlines(y, rows["lower_quartile"], rows["upper_quartile"], color=COLORS[i])
        ax.plot(
            rows["median_reaction_time"], y, "o", color=COLORS[i], ms=4, label=f"delay: {delays}"
        )
    ax.set_yticks(range(len(classes)), [name.replace("_", " ") for name in classes])
    ax.set(
        xlabel="Reaction time, median and quartiles (s)",
        ylabel="Class",
        ylim=(len(classes) - 0.5, -0.5),
    )
    legend_above(ax, 2)
