"""Pieces that the figures of explore against exploit share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nwb_explore.plots.style import INK, STATE_COLORS, band

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def state_bands(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """One line for each state, with a band of one standard error."""
    for state, rows in table.groupby("state", sort=False):
        error = rows["standard_error"]
        band(
            ax,
            rows[x],
            rows[y],
            rows[y] - error,
            rows[y] + error,
            color=STATE_COLORS[state],
            label=state,
        )


def mark_significant(ax: Axes, table: pd.DataFrame, x: str) -> None:
    """Mark along the foot of the axes where the corrected p value is at most 0.05."""
    found = table.loc[table["corrected_p_value"] <= 0.05, x]
    if len(found):
        foot = ax.get_xaxis_transform()
        ax.plot(
            found,
            [0.015] * len(found),
            "s",
            color=INK,
            markersize=2.5,
            transform=foot,
            label="plain p ≤ 0.05",
        )
