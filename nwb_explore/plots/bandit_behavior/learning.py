"""Figures of the learning models of a bandit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import COLORS, EXPLORE, GRAY, INK, figure, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result


@figure(size=(9.6, 3.2))
def plot_arm_values(result: Result, ax: Axes) -> None:
    """Each arm's expected reward, the rewards received, and the explore choices."""
    table, arms = result.tables["variables"], result.arrays["arms"]
    values = np.stack(table["means" if "means" in table else "values"])
    for arm, name in enumerate(arms):
        color, own = COLORS[arm % len(COLORS)], table[table["choice"] == arm]
        ax.plot(table["trial"], values[:, arm], color=color, linewidth=1, label=f"arm {name[:12]}")
        ax.plot(own["trial"], own["reward"], ".", color=color, markersize=2.5)
    ax.plot([], [], ".", color=GRAY, markersize=4, label="reward")
    explore = table.loc[table["state"] == "explore", "trial"]
    ax.plot(
        explore,
        np.full(len(explore), 0.025),
        "|",
        color=EXPLORE,
        transform=ax.get_xaxis_transform(),
        label="explore",
    )
    ax.set(xlabel="Trial", ylabel="Expected reward", xmargin=0.005, ymargin=0.1)
    legend_above(ax, 8)


@figure()
def plot_choice_calibration(result: Result, ax: Axes) -> None:
    """How often an arm was chosen, against the model's probability for it."""
    table = result.tables["variables"].dropna(subset="choice_probability")
    chances = np.stack(table["probabilities"])
    taken = table["choice"].to_numpy()[:, None] == np.arange(chances.shape[1])
    bins = np.minimum(chances * 10, 9).astype(int)
    predicted, observed, n = np.transpose(
        [
            (chances[bins == b].mean(), taken[bins == b].mean(), (bins == b).sum())
            for b in np.unique(bins)
        ]
    )
    ax.plot([0, 1], [0, 1], "--", color=GRAY, linewidth=1, label="perfect calibration")
    ax.errorbar(
        predicted,
        observed,
        np.sqrt(predicted * (1 - predicted) / n),
        fmt="o",
        color=INK,
        markersize=4,
        label="observed ± SE",
    )
    ax.set(xlabel="Model's probability of choosing an arm", ylabel="Share of times chosen")
    legend_above(ax)


@figure(size=(7.6, 3.8))
def plot_model_comparison(result: Result, ax: Axes) -> None:
    """How far each model's BIC lies above the best. A pale bar's search did not converge."""
    table = result.tables.get("pooled_models", result.tables["models"])
    bars = ax.barh(
        table["model"],
        table["delta_bic"],
        color=np.where(table["model"] == "random", GRAY, COLORS[0]),
    )
    labels = []
    for bar, row in zip(bars, table.itertuples(), strict=True):
        bar.set_alpha(1.0 if row.converged else 0.4)
        labels.append(f"{row.delta_bic:.1f}" + ("" if row.converged else ", not converged"))
    ax.bar_label(bars, labels, padding=3, fontsize=8)
    ax.invert_yaxis()
    scope = ", pooled" if "pooled_models" in result.tables else ""
    ax.set(xlabel=f"BIC above the best model{scope}", ylabel="Model", xmargin=0.3)
