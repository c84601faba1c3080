"""Figures of decoding an angle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    PALE,
    NothingToPlot,
    figure,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_decoded_angles(result: Result, ax: Axes) -> None:
    """Each trial's decoded angle against the true one, at the best time."""
    outputs = result.tables["outputs"]
    outputs = outputs[outputs["time"] == result.summary["peak_time"]]
    true, decoded = np.degrees(outputs[["label", "prediction"]].to_numpy()).T
    period = np.degrees(result.summary["period"])
    ax.plot((0, period), (0, period), color=INK, linewidth=0.8, label="equal")
    ax.plot(true, decoded, ".", ms=4, alpha=0.5, color=COLORS[0], label="trial")
    ticks, name = np.linspace(0, period, 5), result.summary["label"]
    ax.set(xlabel=f"True {name} (deg)", ylabel="Decoded (deg)", xticks=ticks, yticks=ticks)
    legend_above(ax)


@figure()
def plot_angle_error(result: Result, ax: Axes) -> None:
    """The mean error of the decoded angle, against the null; over time if binned."""
    errors = result.tables["errors"]
    columns = ["circular_error", "null_p2_5", "null_p97_5"]
    error, low, high = np.degrees(errors[columns].to_numpy()).T
    label = "Mean circular error (deg)"
    if len(errors) > 1:
        if np.isfinite(low).any():
            ax.fill_between(errors["time"], low, high, color=PALE, label="95% of null")
        ax.plot(errors["time"], error, color=COLORS[0], label="observed")
        ax.set(xlabel=f"Time from {result.summary['align']} (s)", ylabel=label, ylim=(0, None))
    elif "null_errors" in result.arrays:
        draws = np.degrees(result.arrays["null_errors"][:, 0])
        ax.hist(draws, 25, color=PALE, edgecolor=GRAY, label="null")
        ax.axvline(error[0], color=COLORS[0], label=f"observed, p = {errors['p_value'][0]:.3g}")
        ax.set(xlabel=label, ylabel="Draws", xlim=(0, None))
    else:
        raise NothingToPlot("No null was drawn.")
    legend_above(ax)
