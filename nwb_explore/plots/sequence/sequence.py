"""Figures of the sequence task."""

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
    import pandas as pd
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_SEQUENCE_COLORS = {"current": COLORS[1], "previous": COLORS[0]}
_PROGRESS = "Progress through discovery (fraction of its movements)"
_MAX_PAIRS = 3000


def _shares(
    ax: Axes, x: np.ndarray, shares: np.ndarray, n: np.ndarray, color: str, label: str | None = None
) -> None:
    """Proportions with their 95% Wilson intervals."""
    from statsmodels.stats.proportion import proportion_confint

    low, high = proportion_confint(shares * n, np.maximum(n, 1), method="wilson")
    ax.vlines(x, low, high, color=color)
    ax.plot(x, shares, "o", color=color, label=label)


@figure()
def plot_block_errors(result: Result, ax: Axes) -> None:
    """Error trials before each error-free trial of a block, with their standard errors."""
    rows = table_of(result, "learning")
    ax.errorbar(
        rows["n_correct_trials"], rows["error_trials"], rows["standard_error"], fmt="o-", color=INK
    )
    ax.set(
        xlabel="Error-free trials so far in the block",
        ylabel="Error trials before the next (mean ± SE)",
    )
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)


@figure()
def plot_perseveration(result: Result, ax: Axes) -> None:
    """How often a wrong movement was made again at once, at each step, with 95% intervals."""
    rows = table_of(result, "steps")
    x = np.arange(len(rows))
    for shift, share, n, color, label in (
        (-0.08, "perseveration", "n_retries", INK, "all trials"),
        (
            0.08,
            "first_trial_perseveration",
            "n_first_trial_retries",
            COLORS[2],
            "first trial of a block",
        ),
    ):
        _shares(ax, x + shift, rows[share].to_numpy(), rows[n].to_numpy(), color, label)
    ax.set_xticks(x, rows["step"])
    ax.set(xlabel="Step", ylabel="Errors repeated at once (fraction)", xlim=(-0.5, len(x) - 0.5))
    legend_above(ax)


@figure()
def plot_unit_effects(result: Result, ax: Axes) -> None:
    """The share of units with each effect, with 95% intervals, against the test's level."""
    names = {
        key.removeprefix("fraction_").replace("_", " "): share
        for key, share in result.summary.items()
        if key.startswith("fraction_") and np.isfinite(share)
    }
    x = np.arange(len(names))
    _shares(ax, x, np.array([*names.values()]), np.full(len(x), result.summary["n_units"]), INK)
    chance_line(ax, result.parameters["alpha"])
    ax.set_xticks(x, list(names), rotation=25, ha="right")
    ax.set(
        xlabel="Effect", ylabel="Units (fraction)", ylim=(-0.03, 1.03), xlim=(-0.5, len(x) - 0.5)
    )
    legend_above(ax)


@figure()
def plot_signal_correlation(result: Result, ax: Axes) -> None:
    """Each pair's signal correlation against the distance between its units."""
    r = result.summary["distance_correlation"]
    if np.isnan(r):
        raise NothingToPlot("The units have no known positions.")
    distance, likeness = result.arrays["distance"], result.arrays["signal_correlation"]
    pairs = np.triu(np.isfinite(distance + likeness), 1)
    x, y = distance[pairs], likeness[pairs]
    shown = slice(None, None, len(x) // _MAX_PAIRS + 1)
    ax.plot(x[shown], y[shown], ".", color=GRAY, markersize=3, label="pairs of units")
    ends = np.array([x.min(), x.max()])
    label = f"r = {r:.2f}, p = {result.summary['distance_p_value']:.2g}"
    ax.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=INK, label=label)
    chance_line(ax, 0, "unrelated tuning")
    ax.set(xlabel="Distance (in the unit of the positions)", ylabel="Signal correlation (r)")
    legend_above(ax)


def _curve(ax: Axes, rows: pd.DataFrame, column: str, color: str, label: str) -> None:
    mean, error = rows[column], rows[f"{column}_standard_error"]
    band(ax, rows["progress"], mean, mean - error, mean + error, color=color, label=label)


@figure()
def plot_discovery(result: Result, ax: Axes) -> None:
    """Both sequences' log posteriors through discovery, adjusted for step; dotted, unadjusted."""
    rows = table_of(result, "time_course")
    for which, color in _SEQUENCE_COLORS.items():
        _curve(ax, rows, f"adjusted_{which}", color, f"{which} sequence")
        ax.plot(rows["progress"], rows[f"log_posterior_{which}"], ":", color=color, linewidth=1)
    ax.plot([], [], ":", color=GRAY, linewidth=1, label="not adjusted for step")
    chance_line(ax, np.log(result.summary["chance"]), "prior")
    ax.set(xlabel=_PROGRESS, ylabel="Log posterior (nats, mean ± SE)")
    legend_above(ax, 2)


def _beside_choices(result: Result, ax: Axes, which: str) -> None:
    rows = table_of(result, "time_course")
    _curve(
        ax, rows, f"adjusted_{which}", _SEQUENCE_COLORS[which], f"posterior of the {which} sequence"
    )
    _curve(right := ax.twinx(), rows, f"choices_{which}", INK, "choices")
    right.set(ylabel="Movements that fit it (fraction)", ylim=(0, 1))
    right.spines["right"].set_visible(True)
    ax.plot([], [], color=INK, label="movements")
    ax.set(xlabel=_PROGRESS, ylabel="Log posterior (nats, mean ± SE)")
    legend_above(ax)


@figure()
def plot_current_sequence(result: Result, ax: Axes) -> None:
    """The current sequence's log posterior, beside the share of movements that belong to it."""
    _beside_choices(result, ax, "current")


@figure()
def plot_previous_sequence(result: Result, ax: Axes) -> None:
    """The previous sequence's log posterior, beside the share of movements that belong to it."""
    _beside_choices(result, ax, "previous")


@figure()
def plot_posterior_by_trial(result: Result, ax: Axes) -> None:
    """The current sequence's log posterior in discovery, and on each error-free trial."""
    rows = table_of(result, "by_correct_trials")
    ax.errorbar(
        rows["n_correct_trials"],
        rows["log_posterior_current"],
        rows["standard_error"],
        fmt="o-",
        color=_SEQUENCE_COLORS["current"],
    )
    chance_line(ax, np.log(result.summary["chance"]), "prior")
    ax.set(
        xlabel="Error-free trial of the block (0 is discovery)",
        ylabel="Log posterior (nats, mean ± SE)",
    )
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)


def _after_switch(result: Result, ax: Axes, curves: dict[str, tuple[str, str]]) -> None:
    """Columns of ``by_trial``, each with its color and label, and the end of discovery."""
    rows = table_of(result, "by_trial")
    for column, (color, label) in curves.items():
        error = rows[f"{column}_standard_error"]
        mean = rows[column].where(error.notna() | error.isna().all())  # hides a lone block's value
        band(ax, rows["trial_in_block"], mean, mean - error, mean + error, color=color, label=label)
    trials = result.tables["movements"]
    last = trials["trial_in_block"][trials["progress"].notna()].max()
    ax.axvline(last + 0.5, color=GRAY, linestyle=":", linewidth=1, label="end of discovery")
    chance_line(ax, result.summary["chance"], "prior")
    ax.set(xlabel="Trial after the switch (0 is the first)", ylim=(0, 1))
    ax.locator_params(axis="x", integer=True)


@figure()
def plot_reversal(result: Result, ax: Axes) -> None:
    """Both rules' posteriors after a switch. A code for the choice alone also gives these."""
    curves = {f"posterior_{which}": (c, f"{which} rule") for which, c in _SEQUENCE_COLORS.items()}
    _after_switch(result, ax, curves)
    rows = result.tables["by_trial"]
    if (rows["fraction_correct"] < 1).any():
        ax.plot(
            rows["trial_in_block"], rows["fraction_correct"], ".", color=INK, label="share correct"
        )
    ax.set_ylabel("Posterior (mean ± SE)")
    legend_above(ax)


@figure()
def plot_reversal_by_choice(result: Result, ax: Axes) -> None:
    """The current rule's posterior on correct and wrong trials; flat if units code the choice."""
    if table_of(result, "by_trial")["posterior_when_wrong"].isna().all():
        raise NothingToPlot("No trial is known to be wrong.")
    curves = {
        "posterior_when_correct": (_SEQUENCE_COLORS["current"], "correct trials"),
        "posterior_when_wrong": (COLORS[2], "wrong trials"),
    }
    _after_switch(result, ax, curves)
    ax.set_ylabel("Current rule (posterior ± SE)")
    legend_above(ax, 2)


@figure()
def plot_ensemble_size(result: Result, ax: Axes) -> None:
    """Accuracy against the number of screened units, with its spread between ensembles."""
    rows = table_of(result, "ensembles")
    ax.errorbar(
        rows["n_units"], rows["balanced_accuracy"], rows["standard_deviation"], fmt="o-", color=INK
    )
    chance_line(ax, result.summary["chance"])
    ax.axhline(
        result.summary["movement_ceiling"],
        color=GRAY,
        linestyle=":",
        label="best from the movement alone",
    )
    ax.set(xlabel="Units in the ensemble", ylabel="Balanced accuracy (mean ± SD)", ylim=(0, 1.03))
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
