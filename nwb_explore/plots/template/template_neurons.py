"""Figures of tuning to the template, and of decoding it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    PALE,
    NothingToPlot,
    chance_line,
    figure,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_UNITS_SHOWN = 4


@figure()
def plot_tuning_models(result: Result, ax: Axes) -> None:
    """The share of units that each model wins, against the null."""
    models = result.tables["models"]
    names, x = models["model"].str.replace("_", "\n"), np.arange(len(models))
    tests = [result.summary.get(f"{model}_given_history_p_value") for model in models["model"]]
    label = "Winning model"
    if None not in tests:
        names += [f"\n(p = {p_value:.2g})" for p_value in tests]
        label += " (p given recent colors and rewards)"
    ax.bar(names, models["fraction"], color=COLORS[0])
    ax.hlines(models["null_mean"], x - 0.4, x + 0.4, INK, label="null mean")
    ax.hlines(models["null_high"], x - 0.4, x + 0.4, INK, ":", label="95th percentile of null")
    ax.set(xlabel=label, ylabel="Units (fraction)", ylim=(0, 1.03))
    legend_above(ax)


@figure()
def plot_template_curves(result: Result, ax: Axes) -> None:
    """Mean rates and fitted curves of the units that the template model explains best."""
    from nwb_explore.models.stats.circular import circular_grid, von_mises

    units = result.tables["units"].query("model == 'estimated_template'")
    if units.empty:
        raise NothingToPlot("No unit is best explained by the estimated template.")
    wheel = np.linspace(0, 2 * np.pi, 200)
    best = units.nlargest(_UNITS_SHOWN, "estimated_template_r2")
    for row, color in zip(best.itertuples(), COLORS, strict=False):
        n_arcs = len(row.template_rates)
        ax.plot(circular_grid(n_arcs) + np.pi / n_arcs, row.template_rates, "o", ms=3, color=color)
        curve = row.intercept + row.slope * von_mises(wheel, row.preferred_color, row.kappa)
        ax.plot(wheel, curve, color=color, label=f"unit {row.unit}")
    ax.set(xlabel="Estimated template (rad)", ylabel="Rate (spikes/s)")
    legend_above(ax, _UNITS_SHOWN)


@figure()
def plot_decoded_template(result: Result, ax: Axes) -> None:
    """The decoded template against the model's, on held-out trials and as block means."""
    outputs, blocks = result.tables["outputs"], result.tables["blocks"]
    wheel = (0, 2 * np.pi)
    ax.plot(wheel, wheel, color=INK, linewidth=0.8, label="equal")
    ax.plot(outputs["label"], outputs["prediction"], ".", ms=2.5, color=GRAY, label="trial")
    ax.plot(blocks["label"], blocks["prediction"], "o", color=COLORS[0], label="block")
    ax.set(xlabel="Model's template (rad)", ylabel="Decoded template (rad)", xlim=wheel, ylim=wheel)
    legend_above(ax)


@figure()
def plot_decoding_error(result: Result, ax: Axes) -> None:
    """The mean error of the decoded template, against the null."""
    if "null_errors" not in result.arrays:
        raise NothingToPlot("No null was drawn.")
    ax.hist(result.arrays["null_errors"], 25, color=PALE, edgecolor=GRAY, label="null")
    label = f"observed, p = {result.summary['p_value']:.3g}"
    if (given := result.summary.get("template_given_history_p_value")) is not None:
        label += f"; given history, {given:.2g}"
    ax.axvline(result.summary["circular_error"], color=COLORS[0], label=label)
    ax.set(xlabel="Mean circular error (rad)", ylabel="Draws", xlim=(0, np.pi))
    legend_above(ax)


@figure()
def plot_template_updates(result: Result, ax: Axes) -> None:
    """How far each template moved toward the chosen color, by prediction error; bars are one SE."""
    if "updates_by_rpe" not in result.tables:
        raise NothingToPlot("Too few consecutive trials were decoded.")
    sources = result.tables["updates_by_rpe"].groupby("source")
    for (source, rows), color in zip(sources, (COLORS[0], INK), strict=False):
        rows = rows.sort_values("rpe")
        toward = rows["approach"] * np.sign(rows["rpe"])
        ax.errorbar(
            rows["rpe"],
            toward,
            rows["standard_error"],
            fmt="o-",
            ms=3,
            color=color,
            label=str(source),
        )
    chance_line(ax, 0, "no update")
    ax.set(
        xlabel="Prediction error (fraction of largest reward)",
        ylabel="Move toward chosen color (rad)",
    )
    legend_above(ax)
