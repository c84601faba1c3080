"""Figures of a GPFA fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    INK,
    NothingToPlot,
    band,
    chance_line,
    figure,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure()
def plot_latents(result: Result, ax: Axes) -> None:
    """The first three orthonormal latents: the median trial, and the middle half of trials."""
    table = result.tables["latents"]
    latents = np.stack(table["latents"])
    for i, values in enumerate(latents.T[:3]):
        by_time = table[["time"]].assign(value=values).groupby("time")["value"]
        enough = by_time.size() >= 0.1 * by_time.size().max()
        low, middle, high = (by_time.quantile(q)[enough] for q in (0.25, 0.5, 0.75))
        band(ax, middle.index, middle, low, high, color=COLORS[i], label=f"latent {i}")
    ax.set(xlabel=f"Time from {result.summary['align']} (s)", ylabel="Median, quartiles (√spikes)")
    legend_above(ax)


@figure()
def plot_timescales(result: Result, ax: Axes) -> None:
    """Each latent's timescale against the variance that it carries."""
    from matplotlib.ticker import LogLocator

    variances = (result.arrays["loadings"] ** 2).sum(axis=0)
    ax.semilogy(100 * variances / variances.sum(), result.arrays["timescales"], "o", color=INK)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    chance_line(ax, result.summary["bin_size"], "one bin")
    ax.set(xlabel="Share of the shared variance (%)", ylabel="Timescale (s)", xlim=(0, None))
    legend_above(ax)


@figure()
def plot_gpfa_convergence(result: Result, ax: Axes) -> None:
    """The log-likelihood after each step of the fit."""
    history = result.arrays["log_likelihoods"]
    ax.plot(history - history[0], ".-", color=INK)
    ax.locator_params("x", integer=True)
    verdict = "Converged" if result.summary["converged"] else "Not converged"
    ax.set(xlabel="Step", ylabel="Log-likelihood gained (nats)", title=verdict)


@figure()
def plot_dimensionality(result: Result, ax: Axes) -> None:
    """Held-out log-likelihood for each number of latents, with its standard error."""
    if "dimensionality" not in result.tables:
        raise NothingToPlot("No numbers of latents were compared. Run gpfa with --candidates.")
    table = result.tables["dimensionality"]
    shortfall = table["log_likelihood"] - table["log_likelihood"].max()
    ax.errorbar(table["n_latents"], shortfall, table["standard_error"], fmt="o-", color=INK)
    ax.set_xticks(table["n_latents"])
    ax.set(xlabel="Latents", ylabel="Held-out log-likelihood, from best (nats)")
