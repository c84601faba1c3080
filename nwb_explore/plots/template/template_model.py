"""Figures of the template learning model."""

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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_TRIALS_SHOWN = 400
_SMOOTHING = 5


@figure(size=(7.2, 3.2))
def plot_value_function(result: Result, ax: Axes) -> None:
    """The value of every color over the first 400 trials, with both templates and the resets."""
    trials = result.tables["trials"].iloc[:_TRIALS_SHOWN]
    values, extent = np.stack(trials["value_function"]).T, (-0.5, len(trials) - 0.5, 0, 2 * np.pi)
    image = ax.imshow(values, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    for _, block in trials.dropna(subset="true_template").groupby("block"):
        label = None if ax.lines else "true template"
        ax.plot(block["trial"], block["true_template"] % (2 * np.pi), color=COLORS[1], label=label)
    ax.plot(trials["trial"], trials["estimated_template"], ".", ms=2, color=INK, label="estimate")
    resets = trials.loc[trials["reset"], "trial"]
    top = np.full(len(resets), 2 * np.pi - 0.15)
    ax.plot(resets, top, "v", color=COLORS[2], markersize=5, label="reset")
    ax.set(xlabel="Trial", ylabel="Color (rad)")
    ax.figure.colorbar(image, ax=ax, label="Value (fraction of largest reward)")
    legend_above(ax)


@figure()
def plot_template_learning(result: Result, ax: Axes) -> None:
    """Choices of the best stimulus by either template, smoothed over 5; bands are about one SE."""
    curves = table_of(result, "learning_curve").groupby("template")
    for (name, rows), color in zip(curves, COLORS, strict=False):
        window = rows.set_index("trial_in_block").drop(columns="template")
        window = window.rolling(_SMOOTHING, center=True, min_periods=1)
        curve = window.mean()
        mean = curve["subject"]
        error = curve["subject_standard_error"] / np.sqrt(window["subject"].count())
        band(ax, curve.index, mean, mean - error, mean + error, color=color, label=str(name))
        ax.plot(curve["model"], color=color, linestyle=":", linewidth=2)
    ax.plot([], [], color=INK, linestyle=":", linewidth=2, label="model")
    chance_line(ax, result.summary["chance"])
    ax.set(
        xlabel=f"Choice in block (running mean of {_SMOOTHING})",
        ylabel="Best stimulus chosen (fraction)",
        ylim=(0, 1.02),
    )
    legend_above(ax, 4)


@figure()
def plot_template_error(result: Result, ax: Axes) -> None:
    """How far the estimated template is from the true one through a block; the band is one SE."""
    curve = table_of(result, "template_error")
    mean, error = curve["template_error"], curve["standard_error"]
    band(ax, curve["block_progress"], mean, mean - error, mean + error)
    chance_line(ax, np.pi / 2)
    ax.set(xlabel="Progress through block (fraction)", ylabel="Distance to true template (rad)")
    ax.set_ylim(0, np.pi)
    legend_above(ax)


@figure(size=(4.8, 4.2))
def plot_template_rivals(result: Result, ax: Axes) -> None:
    """Each model's BIC above the best. The stored model is in color."""
    models = result.tables["comparison"].sort_values("delta_bic", kind="stable")
    if len(models) < 2:
        raise NothingToPlot("No other model was fitted.")
    names = [_model_label(row.rule, row.n_bases, row.biases) for row in models.itertuples()]
    bars = ax.barh(names, models["delta_bic"], color=np.where(models.index == 0, COLORS[0], GRAY))
    ax.bar_label(bars, fmt="%.0f", padding=2, fontsize=7)
    ax.tick_params(axis="y", labelsize=7)
    ax.invert_yaxis()
    ax.margins(x=0.12, y=0.01)
    ax.set(xlabel="BIC above the best", ylabel="Model")


def _model_label(rule: str, n_bases: int, biases: str) -> str:
    label = rule
    if n_bases:
        label += f", {n_bases} bases"
    if biases != "all":
        label += f", biases: {biases}"
    return label


@figure()
def plot_accuracy_weights(result: Result, ax: Axes) -> None:
    """What the subject's accuracy depends on, with 95% intervals."""
    terms = table_of(result, "regressions").query("outcome == 'subject' and term != 'intercept'")
    for (name, rows), color in zip(terms.groupby("regression", sort=False), COLORS, strict=False):
        labels = rows["term"].str.replace("_", " ").str.replace(":", " x ")
        error = 1.96 * rows["standard_error"]
        ax.errorbar(rows["weight"], labels, xerr=error, fmt="o", color=color, label=str(name))
    ax.axvline(0, color=GRAY, linestyle="--", linewidth=1, label="no effect")
    ax.invert_yaxis()
    ax.set(xlabel="Weight (log odds per SD)", ylabel="Regressor")
    legend_above(ax, 2)
