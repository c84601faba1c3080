"""Figures of single units' selectivity, and of the confounds of the state effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import EXPLOIT, EXPLORE, GRAY, INK, chance_line, figure, legend_above

from ._states import mark_significant, state_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_selectivity(result: Result, ax: Axes) -> None:
    """Selectivity over time in each state, with its standard error over units."""
    state_bands(ax, result.tables["time_course"], "time", "selectivity")
    chance_line(ax, 0, "untuned")
    mark_significant(ax, result.tables["effects"], "time")
    ax.set(
        xlabel=f"Time from {result.summary['align']} (s)", ylabel="Selectivity (normalized rate)"
    )
    legend_above(ax, 4)


@figure()
def plot_unit_selectivity(result: Result, ax: Axes) -> None:
    """Each unit's selectivity in exploration against that in exploitation."""
    units = result.tables["units"]
    ax.plot(
        units["selectivity_exploit"],
        units["selectivity_explore"],
        "o",
        color=INK,
        markersize=3.5,
        label="unit",
    )
    ax.axline((0, 0), slope=1, color=GRAY, linestyle="--", linewidth=1, label="no effect")
    ax.set_xlabel("Selectivity in exploit (normalized rate)", color=EXPLOIT)
    ax.set_ylabel("In explore (normalized rate)", color=EXPLORE)
    legend_above(ax)


@figure()
def plot_selectivity_confounds(result: Result, ax: Axes) -> None:
    """The state's effect on selectivity beside each confound, with 2 standard errors."""
    _state_terms(result, ax, "selectivity", "normalized rate")


@figure()
def plot_scatter_confounds(result: Result, ax: Axes) -> None:
    """The state's effect on scatter beside each confound, with 2 standard errors."""
    _state_terms(result, ax, "scatter", "ratio")


def _state_terms(result: Result, ax: Axes, measure: str, unit: str) -> None:
    terms = result.tables["terms"]
    rows = terms[(terms["measure"] == measure) & (terms["term"] == "state")]
    height = -np.arange(len(rows))
    ax.errorbar(
        rows["estimate"],
        height,
        xerr=2 * rows["standard_error"],
        fmt="o",
        color=INK,
        label="± 2 SE",
    )
    ax.axvline(0, color=GRAY, linestyle="--", linewidth=1, label="no effect")
    ax.set_yticks(height, [name.replace("_", " ")[:20] for name in rows["confound"]])
    ax.set(xlabel=f"Explore minus exploit {measure} ({unit})", ylabel="Allowing for")
    legend_above(ax)
