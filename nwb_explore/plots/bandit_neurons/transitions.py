"""Figures of what changes across bouts of exploration."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nwb_explore.plots.style import (
    EXPLOIT,
    EXPLORE,
    GRAY,
    SEQUENTIAL,
    NothingToPlot,
    band,
    chance_line,
    figure,
    legend_above,
)

from ._states import mark_significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_scatter_transitions(result: Result, ax: Axes) -> None:
    """Scatter before, within and after bouts of exploration, with its standard error."""
    profile, reach = result.tables["profile"], result.parameters["max_lag"]
    origins = {"before": 0, "within": 0, "after": reach + 2}
    labels = {"before": "exploit", "within": "explore", "after": None}
    for phase, rows in profile.groupby("phase", sort=False):
        color = EXPLORE if phase == "within" else EXPLOIT
        x = origins[phase] + rows["lag"]
        ax.errorbar(
            x,
            rows["scatter"],
            rows["standard_error"],
            fmt="o-",
            markersize=3,
            linewidth=1,
            color=color,
            label=labels[phase],
        )
    ticks = {
        -reach: f"-{reach}",
        -1: "-1",
        1: "1",
        reach: str(reach),
        reach + 3: "+1",
        2 * reach + 2: f"+{reach}",
    }
    ax.set_xticks(list(ticks), list(ticks.values()))
    chance_line(ax, 1, "no clusters")
    ax.set(xlabel="Trials before, within and after exploration", ylabel="Scatter index (ratio)")
    legend_above(ax)


@figure()
def plot_scatter_recovery(result: Result, ax: Axes) -> None:
    """Mean scatter by the trials and rewards since exploration, with the number of trials."""
    if "recovery" not in result.tables:
        raise NothingToPlot("The recording has no rewards after exploration.")
    cells = result.tables["recovery"]
    x, y = cells["trials_since"], cells["rewards_since"]
    grid = cells.pivot(index="rewards_since", columns="trials_since", values="scatter")
    grid = grid.reindex(index=range(y.max() + 1), columns=range(1, x.max() + 1))
    extent = (0.5, x.max() + 0.5, -0.5, y.max() + 0.5)
    image = ax.imshow(grid, origin="lower", extent=extent, aspect="auto", cmap=SEQUENTIAL)
    bright = cells["scatter"].max() - 0.4 * (cells["scatter"].max() - cells["scatter"].min())
    for cell in cells.itertuples() if x.max() <= 12 else ():
        color = "black" if cell.scatter > bright else "white"
        ax.text(
            cell.trials_since,
            cell.rewards_since,
            str(cell.n_trials),
            ha="center",
            va="center",
            color=color,
            fontsize=7,
        )
    ax.locator_params(integer=True)
    ax.set(
        xlabel="Trials since exploration (cells show counts)", ylabel="Rewards since exploration"
    )
    ax.figure.colorbar(image, ax=ax, label="Scatter index (ratio)")


@figure()
def plot_autocorrelation(result: Result, ax: Axes) -> None:
    """The correlation of residual counts by lag, with 95% intervals."""
    for separated, rows in result.tables["lags"].groupby("separated"):
        color, label = (EXPLORE, "exploration between") if separated else (GRAY, "none between")
        band(
            ax,
            rows["lag"],
            rows["correlation"],
            rows["ci_low"],
            rows["ci_high"],
            color=color,
            label=label,
        )
    chance_line(ax, 0, "_independent")
    mark_significant(ax, result.tables["effects"], "lag")
    ax.set(xlabel="Lag between exploit trials (trials)", ylabel="Residual correlation (r)")
    legend_above(ax)
