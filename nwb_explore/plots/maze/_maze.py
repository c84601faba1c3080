"""What the maze's figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nwb_explore.plots.style import COLORS, GRAY, INK, legend_above

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


SIDE_COLORS = (COLORS[4], COLORS[2])
MOST_LINES = 60


def spaced(rows: pd.DataFrame, most: int = MOST_LINES) -> pd.DataFrame:
    """At most so many rows, evenly spread over the recording."""
    return rows.iloc[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def draw_traces(
    ax: Axes, bins: pd.DataFrame, trials: pd.DataFrame, side: str, *, faded: bool = False
) -> None:
    """Traces with time running upward, in the color of their reach, with barrier changes marked."""
    by_trial = bins.groupby("trial")
    for _, trial in spaced(trials).iterrows():
        own = by_trial.get_group(trial["trial"])
        x, time = own["decision_value"], own["time"]
        look: dict[str, Any] = {"alpha": 0.15 if faded else 0.8, "linewidth": 0.8}
        ax.plot(x, time, color=SIDE_COLORS[trial[side]], **look)
        if trial["favored_side"] >= 0 and trial["change_time"] <= time.max():
            at = np.interp(trial["change_time"], time, x), trial["change_time"]
            ax.plot(*at, "o", color=SIDE_COLORS[trial["favored_side"]], mec=INK, ms=4, zorder=3)


def label_traces(ax: Axes, names: Any, align: str, title: str, *, changes: bool) -> None:
    """The boundary, labels, legend and title of a panel of traces."""
    ax.axvline(0, color=GRAY, linestyle="--", linewidth=1)
    for name, color in zip(names, SIDE_COLORS, strict=True):
        ax.plot([], [], color=color, label=str(name)[:14])
    if changes:
        ax.plot([], [], "o", color="white", mec=INK, ms=4, label="barrier change")
    ax.set(xlabel="Decoded choice (scaled distance)", ylabel=f"Time from {align} (s)")
    legend_above(ax)
    ax.set_title(title, pad=20)


def draw_shares(ax: Axes, table: pd.DataFrame, column: str) -> None:
    """One share for each class of trial, with its interval, from the top down."""
    rows = np.arange(len(table))
    ax.hlines(rows, table["ci_low"], table["ci_high"], color=INK)
    ax.plot(table[column], rows, "o", color=INK)
    names = zip(table["trial_class"], table["n_trials"], strict=True)
    ax.set_yticks(rows, [f"{name.replace('_', ' ')} ({n})" for name, n in names])
    ax.set(ylabel="Class (trials)", xlim=(-0.03, 1.03), ylim=(len(rows) - 0.5, -0.5))
