"""Figures of switching, run lengths and the checks of the HMM."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import COLORS, GRAY, INK, PALE, NothingToPlot, figure, legend_above

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


def _mixtures(result: Result) -> pd.DataFrame:
    if "mixtures" not in result.tables:
        raise NothingToPlot("There were too few switches to fit a mixture.")
    return result.tables["mixtures"]


@figure()
def plot_switch_rates(result: Result, ax: Axes) -> None:
    """How often the choice switched: overall, after a win and after a loss."""
    rates = result.tables["rates"].set_index("measure").loc[["switch", "win_stay", "lose_shift"]]
    shares = np.where(rates.index == "win_stay", 1 - rates["rate"], rates["rate"])
    errors = np.sqrt(shares * (1 - shares) / np.maximum(rates["n_trials"].to_numpy(), 1))
    ax.bar(["any", "win", "loss"], shares, yerr=errors, color=[GRAY, *COLORS[:2]], width=0.6)
    ax.set(xlabel="Previous outcome", ylabel="P(switch) ± SE", ylim=(0, None))


@figure()
def plot_run_lengths(result: Result, ax: Axes) -> None:
    """The share of runs that last at least so long, beside mixtures of one and two components."""
    fits, runs = _mixtures(result), result.tables["runs"]
    lengths = np.arange(1, runs["length"].max() + 1)
    # Kaplan and Meier's estimate, which lets runs that were cut short count.
    ended = np.bincount(runs["length"], ~runs["cut_short"])[1:]
    at_risk = np.bincount(runs["length"])[:0:-1].cumsum()[::-1]
    lasting = np.r_[1, np.cumprod(1 - ended / at_risk)[:-1]]
    ax.plot(lengths, lasting, "o", color=INK, markersize=3, label="observed")
    for row, color, line in zip(fits.itertuples(), (GRAY, COLORS[0]), ("--", "-"), strict=False):
        curve = (1 - 1 / row.time_constants) ** (lengths[:, None] - 1) @ row.weights
        ax.plot(
            lengths, curve, line, color=color, label=("one component", "two components")[row.Index]
        )
    ax.set(
        xlabel="Run length (trials)",
        ylabel="Share of runs at least as long",
        yscale="log",
        ylim=(lasting.min() / 3, 1.3),
    )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="y", which="minor", labelleft=False)
    legend_above(ax)


@figure()
def plot_mixture_comparison(result: Result, ax: Axes) -> None:
    """BIC and AIC against the number of components."""
    fits = _mixtures(result)
    for key, marker in (("bic", "o-"), ("aic", "s--")):
        ax.plot(
            fits["n_components"],
            fits[key] - fits[key].min(),
            marker,
            markersize=4,
            label=key.upper(),
        )
    ax.set(
        xlabel="Geometric components",
        ylabel="Criterion above its lowest",
        xticks=fits["n_components"],
    )
    legend_above(ax)


@figure()
def plot_run_order(result: Result, ax: Axes) -> None:
    """Whether short runs follow long ones more often than in shuffled orders."""
    if not np.isfinite(result.summary.get("order_effect", np.nan)):
        raise NothingToPlot("The runs are not of two kinds, so they have no order.")
    ax.hist(result.arrays["order_null"], bins=20, color=PALE, label="shuffled")
    observed = result.summary["p_short_after_long"] - result.summary["p_short_after_short"]
    ax.axvline(observed, color=INK, label=f"observed, p = {result.summary['order_p_value']:.2g}")
    ax.set(xlabel="P(short after long) - P(short after short)", ylabel="Shuffles")
    legend_above(ax)


@figure()
def plot_explore_information(result: Result, ax: Axes) -> None:
    """What the last exploited arm tells about explore choices, beside both nulls."""
    if "random_null" not in result.arrays:
        raise NothingToPlot("Exploration follows fewer than 2 exploited arms.")
    nulls = {name: result.arrays[f"{name}_null"] for name in ("random", "biased")}
    edges = np.histogram_bin_edges(np.concatenate(list(nulls.values())), 40).tolist()
    for name, draws in nulls.items():
        ax.hist(draws, edges, alpha=0.6, label=f"{name} exploration")
    ax.axvline(result.summary["mutual_information"], color=INK, label="observed")
    ax.set(xlabel="Information about explore choices (bits)", ylabel="Draws")
    legend_above(ax)
