"""Figures of continuous signals against the Kalman model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.errors import InputError, options
from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    STATE_COLORS,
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

_EVENTS = ("decision", "outcome", "other_trial")


def _one_channel(
    result: Result, table: str, channel: str | None, regressor: str
) -> tuple[pd.DataFrame, str]:
    """A channel's rows of a table; by default, those of the one that follows the regressor best."""
    if table not in result.tables:
        raise NothingToPlot(f'This result has no table "{table}".')
    fits, names = result.tables["regressors"], result.tables["noise"]["channel"].tolist()
    if channel is None:
        ranked = fits[fits["regressor"] == regressor].sort_values("f", ascending=False)
        channel = [*ranked["channel"], *names][0]
    elif channel not in names:
        raise InputError(f'There is no channel "{channel}". {options(channel, names)}')
    return result.tables[table][result.tables[table]["channel"] == channel], channel


def _label(result: Result, channel: str) -> str:
    name = f"Channel {channel[:24]}" if channel.isdigit() else channel[:24]
    return f"{name} ({result.summary['signal_unit']})"


def _t_values(ax: Axes, table: pd.DataFrame) -> None:
    names = list(dict.fromkeys(table["regressor"]))
    channels = list(table.groupby("channel", sort=False))
    ax.axvspan(-1.96, 1.96, color=GRAY, alpha=0.15, linewidth=0, label="p > 0.05")
    for i, (channel, rows) in enumerate(channels):
        offset = 0.6 * ((i + 0.5) / len(channels) - 0.5)
        label = f"channel {channel[:12]}" if channel.isdigit() else channel[:16]
        ax.plot(
            rows["t"],
            rows["regressor"].map(names.index) + offset,
            "o",
            markersize=4,
            label=label if len(channels) <= len(COLORS) else None,
        )
    ax.set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), ylabel="Regressor")
    legend_above(ax)


@figure()
def plot_signal_regressors(result: Result, ax: Axes) -> None:
    """How strongly each channel follows each of the model's quantities."""
    table = result.tables["regressors"]
    if table["regressor"].isin(_EVENTS).all():
        raise NothingToPlot("None of the model's quantities varies.")
    _t_values(ax, table[~table["regressor"].isin(_EVENTS)])
    ax.set_xlabel("Effect on the signal (t)")


@figure(size=(4.8, 4.0))
def plot_signal_confounds(result: Result, ax: Axes) -> None:
    """Exploration's effect on the per-trial response, beside its confounds."""
    _t_values(ax, result.tables["confounds"])
    ax.set_xlabel("Effect on the per-trial response (t)")


@figure()
def plot_signal_time_courses(result: Result, ax: Axes, *, channel: str | None = None) -> None:
    """The signal around explore and exploit decisions; by default, where explore is clearest."""
    table, channel = _one_channel(result, "time_courses", channel, "explore")
    chance_line(ax, 0, label="baseline")
    for state, rows in table.groupby("state", sort=False):
        mean, error = rows["mean"], rows["standard_error"]
        band(
            ax,
            rows["time"],
            mean,
            mean - error,
            mean + error,
            color=STATE_COLORS[state],
            label=f"{state} ± SE",
        )
    ax.set(xlabel="Time from the decision (s)", ylabel=_label(result, channel))
    legend_above(ax)


@figure()
def plot_binned_responses(
    result: Result, ax: Axes, *, regressor: str = "choice_probability", channel: str | None = None
) -> None:
    """The per-trial response by choice_probability or reward; by default, where it is clearest."""
    table, channel = _one_channel(result, "binned", channel, regressor)
    rows = table[table["regressor"] == regressor]
    if rows.empty:
        raise NothingToPlot(f'No responses were binned by "{regressor}".')
    ax.errorbar(
        rows["level"],
        rows["mean"],
        rows["standard_error"],
        fmt="o-",
        color=INK,
        markersize=4,
        label="mean response ± SE",
    )
    ax.set(xlabel=regressor.replace("_", " ").capitalize(), ylabel=_label(result, channel))
    legend_above(ax)


@figure()
def plot_signal_responses(
    result: Result, ax: Axes, *, regressor: str = "explore", channel: str | None = None
) -> None:
    """The free-form response to one regressor; by default, where it is clearest."""
    table, channel = _one_channel(result, "responses", channel, regressor)
    rows = table[table["regressor"] == regressor]
    if rows.empty:
        raise NothingToPlot(f'There is no response to "{regressor}".')
    chance_line(ax, 0, label="no response")
    band(
        ax,
        rows["time"],
        rows["coefficient"],
        rows["ci_low"],
        rows["ci_high"],
        label=f"{regressor.replace('_', ' ')}, 95% interval",
    )
    ax.set(xlabel="Time from the event (s)", ylabel=_label(result, channel))
    legend_above(ax)


@figure(size=(9.6, 3.2))
def plot_bids_events(result: Result, ax: Axes) -> None:
    """Every regressor's impulses, each scaled to its largest."""
    groups = list(result.tables["events"].groupby("trial_type"))
    for row, (_, events) in enumerate(groups):
        heights = 0.45 * events["modulation"] / np.abs(events["modulation"]).max()
        ax.vlines(
            events["onset"], row, row + heights, color=COLORS[row % len(COLORS)], linewidth=0.7
        )
    ax.set_yticks(range(len(groups)), [name.replace("_", " ") for name, _ in groups])
    ax.set(xlabel="Time from the first scan (s)", ylabel="Regressor", xmargin=0.005)
