"""Figures of split-half population codes."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    DIVERGING,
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
    from collections.abc import Iterable

    import pandas as pd
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_SIDES = ["contralateral", "ipsilateral"]
_LEGEND_WIDTH = 48  # characters
_LONGEST_LABEL = 24
_SLANTED: dict[str, Any] = {"rotation": 25, "ha": "right"}


def _curves(
    result: Result, ax: Axes, curves: Iterable[tuple[str, pd.DataFrame]], column: str, ylabel: str
) -> None:
    """Time courses with 95% intervals, and a dot above each bin with a corrected p <= 0.05."""
    shown = [(name, rows) for name, rows in curves if len(rows)][: len(COLORS)]
    if not shown:
        raise NothingToPlot("This result has none of those codes.")
    for index, ((name, rows), color) in enumerate(zip(shown, COLORS, strict=False)):
        band(
            ax,
            rows["time"],
            rows[column],
            rows["ci_low"],
            rows["ci_high"],
            color=color,
            label=name,
        )
        if len(rows) == 1:
            ax.plot(rows["time"], rows[column], "o", color=color)
            ax.vlines(rows["time"], rows["ci_low"], rows["ci_high"], color=color)
        if "corrected_p_value" in rows:
            times = rows.loc[rows["corrected_p_value"] <= 0.05, "time"]
            ax.plot(times, np.full(len(times), 1.02 + 0.04 * index), "s", ms=2, color=color)
    chance_line(ax, 0)
    ax.set(xlabel=f"Time from {result.summary['align']} (s)", ylabel=ylabel)
    legend_above(ax, min(3, max(1, _LEGEND_WIDTH // max(len(name) for name, _ in shown))))


def _reliabilities(result: Result, ax: Axes, codes: dict[str, str], ylabel: str) -> None:
    table = result.tables["reliability"]
    curves = [(label, table[table["code"] == code]) for code, label in codes.items()]
    _curves(result, ax, curves, "reliability", ylabel)


def _short(code: str) -> str:
    """A code's name without the result that its column came from, and without a long middle."""
    name, end = re.sub(r"[\w-]+\.(?=[A-Za-z_])", "", code), _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: end - 1]}…{name[-end:]}"


def _places(result: Result) -> dict[str, str]:
    """The label of the chosen-value code of each hemifield or, without those, of each location."""
    sides = {f"chosen_value at {side}": side for side in _SIDES}
    if result.tables["codes"]["code"].isin(list(sides)).any():
        return sides
    return {f"chosen_value at {p}": f"location {p}" for p in result.arrays["locations"]}


@figure()
def plot_code_reliability(result: Result, ax: Axes) -> None:
    """Reliability of the first eight regressors, with 95% intervals and significant bins."""
    apart = f" | {result.parameters['split_by']}="
    codes = {code: _short(code) for code in result.tables["codes"]["code"] if apart not in code}
    _reliabilities(result, ax, codes, "Split-half reliability (r)")


@figure()
def plot_code_alignment(result: Result, ax: Axes) -> None:
    """Alignment of the first eight pairs of codes, with 95% intervals."""
    pairs = table_of(result, "alignment").groupby(["first", "second"], sort=False)
    _curves(
        result,
        ax,
        [(f"{_short(a)} & {_short(b)}", rows) for (a, b), rows in pairs],
        "alignment",
        "Alignment (r)",
    )


@figure()
def plot_code_generalization(result: Result, ax: Axes) -> None:
    """Each regressor's alignment between conditions (95% interval), and its ceiling within them."""
    table = table_of(result, "generalization")
    x = np.arange(len(table))
    ax.hlines(table["reliability"], x - 0.2, x + 0.2, INK, label="within conditions")
    ax.vlines(x, table["ci_low"], table["ci_high"], COLORS[0])
    ax.plot(x, table["alignment"], "o", color=COLORS[0], label="between conditions")
    chance_line(ax, 0)
    ax.set_xticks(x, table["regressor"].map(_short), **(_SLANTED if len(x) > 2 else {}))
    conditions = result.parameters.get("split_by") or "third of the template"
    ax.set(xlim=(-0.6, len(x) - 0.4), xlabel=f"Regressor, fitted in each {conditions}")
    ax.set_ylabel("Correlation of weights (r)")
    legend_above(ax)


@figure()
def plot_global_value(result: Result, ax: Axes) -> None:
    """Reliability of the global codes, with 95% intervals and significant bins."""
    codes = {code: code.replace("_", " ") for code in ("chosen_value", "unchosen_value", "reward")}
    _reliabilities(result, ax, codes, "Split-half reliability (r)")


@figure()
def plot_local_value(result: Result, ax: Axes) -> None:
    """Reliability of each place's code for a chosen value; dotted, for an unchosen one."""
    table = result.tables["reliability"]
    places = {code: label for code, label in _places(result).items() if code in set(table["code"])}
    for code, color in zip(places, COLORS, strict=False):
        unchosen = table[table["code"] == f"un{code}"]
        ax.plot(unchosen["time"], unchosen["reliability"], ":", color=color)
    ax.plot([], [], ":", color=GRAY, label="unchosen")
    _reliabilities(result, ax, places, "Reliability of local value (r)")


@figure()
def plot_local_to_global(result: Result, ax: Axes) -> None:
    """Alignment of each place's chosen-value code with the global one, with 95% intervals."""
    table = table_of(result, "alignment").query("second == 'chosen_value'")
    curves = [(label, table[table["first"] == code]) for code, label in _places(result).items()]
    _curves(result, ax, curves, "alignment", "Alignment with global value (r)")


@figure()
def plot_location_alignment(result: Result, ax: Axes) -> None:
    """Mean alignment of chosen-value codes between locations; the diagonal is their reliability."""
    places = list(result.arrays["locations"])
    known = {(r.first, r.second): r.alignment for r in table_of(result, "pairs").itertuples()}
    known |= {(r.code, r.code): r.reliability for r in result.tables["codes"].itertuples()}
    codes = [f"chosen_value at {place}" for place in places]
    grid = np.array([[known.get((a, b), known.get((b, a), np.nan)) for a in codes] for b in codes])
    limit = max(np.abs(np.nan_to_num(grid)).max(), 0.1)
    image = ax.imshow(grid, cmap=DIVERGING, vmin=-limit, vmax=limit)
    ax.set_xticks(range(len(places)), places)
    ax.set_yticks(range(len(places)), places)
    ax.set(xlabel="Location", ylabel="Location")
    ax.figure.colorbar(image, ax=ax, label="Correlation of chosen-value weights (r)")
