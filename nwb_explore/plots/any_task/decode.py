"""Figures of population decoding."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    INK,
    PALE,
    STATE_COLORS,
    band,
    chance_line,
    figure,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_decoding_accuracy(result: Result, ax: Axes) -> None:
    """Balanced accuracy with its 95% interval, against chance and the null; over time if binned."""
    overall = result.tables["accuracy"]
    curves = {"all trials": (overall, INK)}
    if "groups" in result.tables:
        for i, (group, rows) in enumerate(result.tables["groups"].groupby("group", sort=False)):
            curves[str(group)[:20]] = rows, STATE_COLORS.get(group, COLORS[i % len(COLORS)])
    if len(overall) > 1:
        ax.fill_between(
            overall["time"],
            overall["null_low"],
            overall["null_high"],
            color=PALE,
            label="95% of null",
        )
        for name, (rows, color) in curves.items():
            band(
                ax,
                rows["time"],
                rows["balanced_accuracy"],
                rows["ci_low"],
                rows["ci_high"],
                color=color,
                label=name,
            )
        ax.set_xlabel(f"Time from {result.summary['align']} (s)")
    else:
        low, high = overall.loc[0, ["null_low", "null_high"]]
        if np.isfinite(low):
            ax.axhspan(low, high, color=PALE, label="95% of null")
        for x, (rows, color) in enumerate(curves.values()):
            ax.vlines(x, rows["ci_low"], rows["ci_high"], color=color)
            ax.plot(x, rows["balanced_accuracy"].iloc[0], "o", color=color)
        ax.set_xticks(range(len(curves)), list(curves), rotation=45 if len(curves) > 5 else 0)
        ax.set(xlim=(-0.6, len(curves) - 0.4), xlabel="Trials scored")
    chance_line(ax, result.summary["chance"])
    ax.set(ylabel="Balanced accuracy (fraction)", ylim=(0, 1.03))
    legend_above(ax)


@figure()
def plot_confusion(result: Result, ax: Axes) -> None:
    """How each true class was decoded, at the best time."""
    counts = result.arrays["confusion"]
    classes = [str(name)[:14] for name in result.arrays["class_names"]]
    shares = counts / counts.sum(axis=1, keepdims=True)
    image = ax.imshow(shares, vmin=0, vmax=1)
    if len(classes) <= 8:
        for (row, column), share in np.ndenumerate(shares):
            color = "black" if share > 0.6 else "white"
            ax.text(column, row, str(counts[row, column]), ha="center", va="center", color=color)
    ax.set_xticks(range(len(classes)), classes, rotation=90 if len(classes) > 4 else 0)
    ax.set_yticks(range(len(classes)), classes)
    ax.set(xlabel="Decoded", ylabel=f"True {result.parameters['label']}")
    ax.figure.colorbar(image, ax=ax, label="Share of the true class (fraction)")
