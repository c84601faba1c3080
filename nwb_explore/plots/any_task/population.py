"""Figures of pseudo-populations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    DIVERGING,
    INK,
    PALE,
    NothingToPlot,
    band,
    chance_line,
    figure,
    legend_above,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_TESTS = {
    "pooled": ("trained on all", INK),
    "within": ("within a condition", COLORS[0]),
    "across": ("across conditions", COLORS[1]),
}
_SCALE_LABEL = "Balanced accuracy\n(white is chance)"
_MAX_COMPONENTS = 10
_MAX_NAMED = 12
_LEGEND_CHARACTERS = 64


@figure()
def plot_population_accuracy(result: Result, ax: Axes) -> None:
    """Accuracy over time, with its spread between draws; dots mark a corrected p below 0.05."""
    chance = result.summary["chance"]
    for i, (test, rows) in enumerate(result.tables["accuracy"].groupby("test", sort=False)):
        label, color = _TESTS[str(test)]
        time, mean, spread = rows["time"], rows["balanced_accuracy"], rows["standard_deviation"]
        if test == "pooled" and rows["null_high"].notna().any():
            ax.fill_between(time, chance, rows["null_high"], color=PALE, label="up to 95% of null")
        if len(rows) > 1:
            band(ax, time, mean, mean - spread, mean + spread, color=color, label=label)
        else:
            ax.errorbar(time, mean, spread, fmt="o", color=color, label=label)
        significant = time[rows["corrected_p_value"] < 0.05]
        ax.plot(significant, np.full(len(significant), 0.09 - 0.03 * i), ".", color=color)
    chance_line(ax, chance)
    ax.set(
        xlabel=f"Time from {result.summary['align']} (s)",
        ylabel="Balanced accuracy (mean ± SD)",
        ylim=(0, 1.03),
    )
    legend_above(ax)


def _scale(result: Result) -> dict[str, Any]:
    """Colors that turn at chance."""
    from matplotlib.colors import TwoSlopeNorm

    return {"cmap": DIVERGING, "norm": TwoSlopeNorm(result.summary["chance"], 0, 1)}


@figure()
def plot_decoding_across_conditions(result: Result, ax: Axes) -> None:
    """Accuracy for each pair of training and test condition."""
    if "across_conditions" not in result.arrays:
        raise NothingToPlot("This result has no conditions. Run it with --condition.")
    accuracy = result.arrays["across_conditions"]
    names = [str(name)[:20] for name in result.arrays["conditions"]]
    scale = _scale(result)
    image = ax.imshow(accuracy, **scale)
    if len(names) <= 6:
        for (row, column), value in np.ndenumerate(accuracy):
            color = "white" if abs(scale["norm"](value) - 0.5) > 0.3 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=color)
    ax.set_xticks(range(len(names)), names, rotation=30, ha="right")
    ax.set_yticks(range(len(names)), names)
    column_name = result.summary["condition"].rpartition(".")[2]
    ax.set(xlabel=f"Tested on ({column_name})", ylabel="Trained on")
    ax.figure.colorbar(image, ax=ax, label=_SCALE_LABEL)


@figure()
def plot_decoding_across_time(result: Result, ax: Axes) -> None:
    """Accuracy for each pair of training and test time."""
    times, event = result.tables["accuracy"]["time"].unique(), result.summary["align"]
    if len(times) < 2:
        raise NothingToPlot("This result has one bin. Run it with a smaller --bin-size.")
    image = ax.pcolormesh(times, times, result.arrays["across_time"], **_scale(result))
    ax.set(xlabel=f"Test time from {event} (s)", ylabel="Training time (s)", aspect="equal")
    ax.figure.colorbar(image, ax=ax, label=_SCALE_LABEL)


def _plane(coordinates: pd.Series) -> np.ndarray:
    """The first two coordinates as two rows; the second is zero if there is only one."""
    points = np.array(coordinates.tolist()).reshape(len(coordinates), -1)
    return np.c_[points, np.zeros(len(points))][:, :2].T


def _legend(ax: Axes) -> None:
    """A legend with as many columns as the user's names leave room for."""
    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    legend_above(ax, max(1, _LEGEND_CHARACTERS // (longest + 8)))


def _name(label: object, condition: object) -> str:
    return ", ".join(str(part)[:20] for part in (label, condition) if part)


@figure()
def plot_principal_components(result: Result, ax: Axes) -> None:
    """Each class's path through the first two components; the dot is the last bin."""
    paths = result.tables["trajectories"].groupby(["label", "condition"], sort=False)
    for i, (key, rows) in enumerate(paths):
        style = ("-", "--", ":")[i // len(COLORS) % 3]
        ax.plot(
            *_plane(rows["scores"]),
            marker="o",
            markevery=[-1],
            linestyle=style,
            color=COLORS[i % len(COLORS)],
            label=_name(*key),
        )
    explained = [*result.tables["components"]["explained"], 0.0]
    ax.set(
        xlabel=f"Component 1 (Hz; {explained[0]:.0%} of variance)",
        ylabel=f"Component 2 (Hz; {explained[1]:.0%})",
    )
    if paths.ngroups <= _MAX_NAMED:
        _legend(ax)


@figure()
def plot_explained_variance(result: Result, ax: Axes) -> None:
    """Each leading component's share of the variance, with 95% intervals over units."""
    rows = result.tables["components"].head(_MAX_COMPONENTS)
    ranks = rows["component"] + 1
    ax.vlines(ranks, rows["ci_low"], rows["ci_high"], color=INK)
    ax.plot(ranks, rows["explained"], "o", color=INK)
    dimensionality = result.summary["effective_dimensionality"]
    error = result.summary["standard_error"]
    ax.set(
        xlabel="Component",
        xticks=ranks,
        ylabel="Variance explained (fraction)",
        title=f"Effective dimensionality {dimensionality:.2f} ± {error:.2f}",
    )
    ax.set_ylim(bottom=0)


@figure()
def plot_embedding(result: Result, ax: Axes) -> None:
    """The first two dimensions of the map, with one color for each condition."""
    for i, (condition, rows) in enumerate(result.tables["points"].groupby("condition", sort=False)):
        x, y = _plane(rows["coordinates"])
        ax.plot(x, y, "o", color=COLORS[i % len(COLORS)], label=str(condition)[:20])
        for label, place in zip(rows["label"], zip(x, y, strict=True), strict=True):
            ax.annotate(label[:20], place, (0, 5), textcoords="offset points", ha="center", size=7)
    ax.margins(0.15)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(
        xlabel=f"Dimension 1 (Hz; stress {result.summary['stress']:.3f})", ylabel="Dimension 2 (Hz)"
    )
    if result.summary["condition"]:
        _legend(ax)
