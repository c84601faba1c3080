"""Figures of reward history."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from nwb_explore.plots.style import (
    COLORS,
    EXPLOIT,
    EXPLORE,
    GRAY,
    INK,
    PALE,
    NothingToPlot,
    band,
    chance_line,
    figure,
    legend_above,
)

from ._states import state_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_reward_filters(result: Result, ax: Axes) -> None:
    """Held-out deviance by half-life, with the standard error of the rule that was kept."""
    for color, (model, rows) in zip(
        COLORS, result.tables["filters"].groupby("model", sort=False), strict=False
    ):
        error = rows["standard_error"] if model == result.parameters["unchosen"] else 0.0
        x, y = rows["half_life"], rows["deviance"]
        band(
            ax,
            x,
            y,
            y - error,
            y + error,
            color=GRAY if model == "shuffled" else color,
            label=model,
        )
    ax.axvline(result.summary["half_life"], color=INK, linestyle=":", label="kept")
    ax.set(
        xscale="log",
        xlabel="Half-life of a reward (trials)",
        ylabel="Held-out deviance (per trial)",
    )
    ax.set_xticks([0.5, 1, 2, 5, 10, 25], ["0.5", "1", "2", "5", "10", "25"])
    legend_above(ax)


@figure()
def plot_explore_kernel(result: Result, ax: Axes) -> None:
    """The weight of each earlier reward on the start of exploration, against the null."""
    kernel = result.tables["kernel"]
    ax.fill_between(
        kernel["lag"], kernel["null_low"], kernel["null_high"], color=PALE, label="95% of null"
    )
    ax.plot(kernel["lag"], kernel["weight"], "o-", color=EXPLORE, markersize=4, label="kernel")
    chance_line(ax, 0, "_no effect")
    found = kernel[kernel["corrected_p_value"] <= 0.05]
    if len(found):
        ax.plot(found["lag"], found["weight"], "s", color=INK, markersize=4, label="p ≤ 0.05")
    ax.invert_xaxis()
    ax.set(xlabel="Trials before exploration begins", ylabel="Weight of a reward (probability)")
    legend_above(ax)


@figure()
def plot_reward_effect(result: Result, ax: Axes) -> None:
    """The effect of an earlier reward on switching, by the state in which it came."""
    colors = {"explore": EXPLORE, "early exploit": COLORS[3], "late exploit": EXPLOIT}
    for period, rows in result.tables["switching"].groupby("period", sort=False):
        y, error = rows["reward_effect"], rows["standard_error"]
        band(ax, rows["lag"], y, y - error, y + error, color=colors[period], label=period)
    chance_line(ax, 0, "_no effect")
    ax.set(xlabel="Trials since the reward", ylabel="Change in switching (probability)")
    legend_above(ax)


@figure()
def plot_learning_effect(result: Result, ax: Axes) -> None:
    """How much exploring adds to reward's effect on switching, beside an agent with one rate."""
    if "agent" not in result.tables:
        raise NothingToPlot("No agent with one learning rate was simulated.")
    table = result.tables["learning"]
    lags, low, high = table["lag"], table["null_p2_5"], table["null_p97_5"]
    ax.use_sticky_edges = False
    ax.bar(lags, high - low, 0.4, low, color=PALE, label="95% of one-rate agents")
    ax.plot(lags, table["estimate"], "o", color=EXPLORE, label="subject")
    chance_line(ax, 0, "_no effect")
    ax.set(
        xlabel="Trials since the reward",
        ylabel="Reward's effect on switching,\nexplore - exploit (probability)",
        xticks=lags,
    )
    legend_above(ax)


@figure()
def plot_choice_by_value(result: Result, ax: Axes) -> None:
    """How often an arm is chosen, by its advantage over the others, in each state."""
    state_bands(ax, result.tables["choice_curve"], "relative_value", "p_choice")
    chance_line(ax, 1 / len(result.tables["trials"]["values"].iloc[0]))
    kind = "Subjective" if math.isnan(result.summary["reward_gain"]) else "Scheduled"
    ax.set(
        xlabel=f"{kind} value minus the other arms' mean",
        ylabel="Chosen (fraction)",
        ylim=(0, 1.03),
    )
    legend_above(ax)
