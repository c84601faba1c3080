"""Figures of the decoded choice."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    NothingToPlot,
    band,
    chance_line,
    figure,
    legend_above,
    table_of,
)

from ._maze import draw_shares, draw_traces, label_traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


def _draw_class(result: Result, ax: Axes, name: str) -> None:
    trials, bins = result.tables["trials"].query("long_delay"), result.tables["outputs"]
    shown = trials[trials["trial_class"] == name]
    if shown.empty:
        raise NothingToPlot(f'No trial of the class "{name}" was decoded.')
    if name != "forced":
        draw_traces(ax, bins, trials[trials["trial_class"] == "forced"], "label", faded=True)
    draw_traces(ax, bins, shown, "label")
    changes = (shown["favored_side"] >= 0).any()
    context = ", left out" if name == "forced" else ", over forced"
    title = f"{name.replace('_', ' ').capitalize()}{context}: {shown['correct'].mean():.0%} correct"
    label_traces(ax, result.arrays["classes"], result.summary["align"], title, changes=changes)


@figure()
def plot_choice_traces(result: Result, ax: Axes, *, trial_class: str | None = None) -> None:
    """Up to 60 traces of one class over faded forced ones; by default the free trials."""
    has_free = "free" in set(result.tables["accuracy"]["trial_class"])
    _draw_class(result, ax, trial_class or ("free" if has_free else "forced"))


@figure()
def plot_free_to_forced_traces(result: Result, ax: Axes) -> None:
    """Traces on which one side was blocked mid-delay; a dot has the color of the open side."""
    _draw_class(result, ax, "free_to_forced")


@figure()
def plot_accuracy_by_class(result: Result, ax: Axes) -> None:
    """The last point's accuracy for each class, with Wilson intervals."""
    table = result.tables["accuracy"]
    draw_shares(ax, table, "accuracy")
    ax.plot(table["chance"], np.arange(len(table)), "|", color=GRAY, ms=12, label="chance")
    ax.set_xlabel("Accuracy of the last point (fraction)")
    legend_above(ax)


@figure()
def plot_accuracy_by_delay(result: Result, ax: Axes) -> None:
    """The accuracy of forced trials by how long they lasted, where at least five did."""
    table = result.tables["accuracy_by_delay"].query("n_trials >= 5")
    if table.empty:
        raise NothingToPlot("No delay has five forced trials.")
    band(ax, table["time"], table["accuracy"], table["ci_low"], table["ci_high"])
    ax.plot(table["time"], table["accuracy"], "o", color=INK, ms=3)
    ax.plot(table["time"], table["chance"], "_--", color=GRAY, linewidth=1, label="chance")
    ax.set_xlabel(f"Last decoded time, from {result.summary['align']} (s)")
    ax.set(ylabel="Accuracy (fraction)", ylim=(0, 1.03))
    legend_above(ax)


@figure()
def plot_accuracy_by_time(result: Result, ax: Axes) -> None:
    """Accuracy in each bin that ten trials reach, from smoothed latents and from the past alone."""
    table = table_of(result, "accuracy_by_time").query("n_trials >= 10")
    if table.empty:
        raise NothingToPlot("No bin has ten trials.")
    ax.plot(table["time"], table["smoothed_accuracy"], color=INK, label="smoothed")
    ax.plot(table["time"], table["causal_accuracy"], color=COLORS[0], label="causal")
    chance_line(ax, 0.5)
    ax.axvline(0, color=GRAY, linestyle=":", linewidth=1)
    ax.set_xlabel(f"Time from {result.summary['align']} (s)")
    ax.set(ylabel="Balanced accuracy (fraction)", ylim=(None, 1.03))
    legend_above(ax)


@figure()
def plot_area_agreement(result: Result, ax: Axes) -> None:
    """How often the decoders of two areas point the same way."""
    for i, (name, rows) in enumerate(table_of(result, "agreement").groupby("trial_class")):
        ax.plot(
            rows["agreement"],
            np.arange(len(rows)) + 0.15 * (i - 1),
            "o",
            color=COLORS[i],
            label=name,
        )
        ax.set_yticks(range(len(rows)), rows["area"] + " and " + rows["other_area"])
    ax.axvline(0.5, color=GRAY, linestyle="--", linewidth=1, label="chance")
    ax.set(xlabel="Bins in agreement (fraction)", ylabel="Decoders", xlim=(0, 1.03))
    legend_above(ax, 4)
