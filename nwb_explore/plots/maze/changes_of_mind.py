"""Figures of changes of mind."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nwb_explore.plots.style import (
    COLORS,
    GRAY,
    INK,
    NothingToPlot,
    band,
    figure,
    legend_above,
    table_of,
)

from ._maze import SIDE_COLORS, draw_shares, draw_traces, label_traces, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nwb_explore.core.result import Result

_KIND_COLORS = {"baseline": GRAY, "free": COLORS[1], "biasing": COLORS[0], "compared": COLORS[3]}


@figure()
def plot_changes_of_mind(result: Result, ax: Axes, *, trial_class: str | None = None) -> None:
    """Up to 20 changes of mind, of one class or of all, over training trials' mean and SD."""
    bins, trials = table_of(result, "traces"), result.tables["trials"].query("change_of_mind")
    if trial_class is not None:
        trials = trials[trials["trial_class"] == trial_class]
    if trials.empty:
        raise NothingToPlot(f'No trial of the class "{trial_class}" had a change of mind.')
    times = result.arrays["times"]
    pooled = np.minimum(np.arange(len(times)), result.arrays["forced_mean"].shape[1] - 1)
    means, sds = (result.arrays[name][:, pooled] for name in ("forced_mean", "forced_sd"))
    for mean, sd, color in zip(means, sds, SIDE_COLORS, strict=True):
        ax.fill_betweenx(times, mean - sd, mean + sd, color=color, alpha=0.15, linewidth=0)
    shown = spaced(trials, 20)
    draw_traces(ax, bins, shown, "choice")
    title = f"{len(shown)} of {len(trials)} changes of mind, over training mean ± SD"
    changes = (shown["favored_side"] >= 0).any()
    names = result.arrays.get("classes", ("left", "right"))
    label_traces(ax, names, result.summary.get("align", "maze onset"), title, changes=changes)


@figure()
def plot_change_rates(result: Result, ax: Axes) -> None:
    """Each class's share of changes of mind, with Wilson intervals and the matched null's."""
    rates = result.tables["rates"].query("n_trials > 0")
    draw_shares(ax, rates, "rate")
    control = result.summary.get("control_rate", result.summary["forced_rate"])
    ax.axvline(control, color=GRAY, linestyle="--", linewidth=1, label="control")
    tests = result.tables["comparisons"].set_index("trial_class")
    if "matched_rate" in tests and tests["matched_rate"].notna().any():
        matched = tests["matched_rate"].reindex(rates["trial_class"])
        label = "own plans, never reversed"
        ax.plot(matched, np.arange(len(rates)), "|", color=COLORS[1], ms=12, mew=2, label=label)
    ax.set_xlabel("Changes of mind (fraction)")
    legend_above(ax)


@figure()
def plot_splice_detection(result: Result, ax: Axes) -> None:
    """Spliced reversals found against false alarms, at any threshold; a dot is the one in use."""
    splices, scores = table_of(result, "splices"), result.tables["detectors"].set_index("detector")
    columns = {"rule": "rule_margin", "change_point": "log_bayes_factor"}
    for (name, column), color in zip(columns.items(), (INK, COLORS[0]), strict=True):
        reverses = splices[splices[column] > -np.inf].sort_values(column)["reverses"][::-1]
        shares = (np.r_[0, hits.cumsum()] / (len(splices) / 2) for hits in (~reverses, reverses))
        recall, false_alarms, error = scores.loc[
            name, ["recall", "false_alarm_rate", "timing_error"]
        ]
        timing = f", timed to {1000 * error:.0f} ms" if np.isfinite(error) else ""
        ax.plot(*shares, color=color, label=name.replace("_", " ") + timing)
        ax.plot(false_alarms, recall, "o", color=color)
    widest = max(0.2, 1.2 * scores["false_alarm_rate"].max())
    ax.set(xlabel="False alarms on same-side splices (fraction)", xlim=(-0.005, widest))
    ax.set(ylabel="Reversing splices found (fraction)", ylim=(0, 1.03))
    legend_above(ax)


@figure()
def plot_baseline_distances(result: Result, ax: Axes) -> None:
    """How far the state is from baseline at crossings, and throughout the same kind of trial."""
    for _, row in table_of(result, "distances").iterrows():
        kind, _, when = row["group"].partition("_")
        ax.plot(
            row["percentiles"],
            np.linspace(0, 1, len(row["percentiles"])),
            ":" if when == "all" else "-",
            color=_KIND_COLORS[kind],
            label=row["group"].replace("_", ", "),
        )
    ax.set(xlabel="Distance from baseline (√spikes)", ylabel="Bins (cumulative fraction)")
    legend_above(ax)


@figure()
def plot_crossing_rates(result: Result, ax: Axes) -> None:
    """Each unit's rate around crossings, against its rate on steady trials."""
    for kind, rows in table_of(result, "unit_rates").groupby("kind"):
        steady = (rows["left_rate"] + rows["right_rate"]) / 2
        ax.plot(steady, rows["rate"], ".", color=_KIND_COLORS[kind], label=kind)
    ax.axline((0, 0), slope=1, color=GRAY, linestyle="--", linewidth=1, label="equal")
    ax.set(xlabel="Rate on steady trials (Hz)", ylabel="Rate around crossings (Hz)")
    legend_above(ax)


@figure()
def plot_forced_free_similarity(result: Result, ax: Axes) -> None:
    """The correlation of forced and free responses, for each responsive unit."""
    r = table_of(result, "similarity").groupby("unit")["correlation"].mean().dropna()
    if r.empty:
        raise NothingToPlot("No unit responds clearly enough.")
    ax.hist(r, bins=20, range=(-1, 1), color=INK)
    ax.locator_params("y", integer=True)
    ax.axvline(0, color=GRAY, linestyle="--", linewidth=1)
    ax.set(xlabel="Correlation of forced and free responses (r)", ylabel="Units")


@figure()
def plot_reaction_costs(result: Result, ax: Axes) -> None:
    """Reaction times behind re-planning, hesitation and indecision: median, quartiles, range."""
    trials, groups = (
        result.tables["trials"],
        table_of(result, "reaction_times").query("n_trials > 0"),
    )
    if groups.empty:
        raise NothingToPlot("There are no reaction times.")
    effects = list(groups["effect"].unique())
    for y, (effect, group) in enumerate(zip(groups["effect"], groups["group"], strict=True)):
        times = trials["reaction_time"][trials["reaction_group"] == group]
        color = COLORS[effects.index(effect)]
        least, lower, upper, most = times.quantile([0, 0.25, 0.75, 1])
        ax.hlines([y, y], [least, lower], [most, upper], color=color, linewidth=[1, 5])
        ax.plot(times.median(), y, "|", color=INK, ms=9)
    for effect, color in zip(effects, COLORS, strict=False):
        p = result.summary[f"{effect}_p_value"]
        verdict = "too few trials" if np.isnan(p) else f"p = {p:.2g}"
        ax.plot([], [], color=color, label=f"{effect}, {verdict}")
    names = zip(groups["group"], groups["n_trials"], strict=True)
    ax.set_yticks(range(len(groups)), [f"{name.replace('_', ' ')} ({n})" for name, n in names])
    ax.set(xlabel="Reaction time (s)", ylabel="Group (trials)", ylim=(len(groups) - 0.5, -0.5))
    legend_above(ax, 1)


@figure()
def plot_indecision(result: Result, ax: Axes) -> None:
    """Reaction time against the early plan on free trials without a delay, with a 95% band."""
    from scipy.stats import t

    slope, intercept, error, p = (
        result.summary.get(f"indecision_{name}", np.nan)
        for name in ("slope", "intercept", "slope_standard_error", "slope_p_value")
    )
    if np.isnan(slope):
        raise NothingToPlot("There are too few free trials without a delay.")
    trials = result.tables["trials"].query("in_regression")
    x = trials["early_value"]
    grid = np.linspace(x.min(), x.max())
    line = intercept + slope * grid
    margin = t.ppf(0.975, len(x) - 2) * error * np.sqrt(x.var(ddof=0) + (grid - x.mean()) ** 2)
    among = " among like reaches," if "indecision_adjusted_slope" in result.summary else ""
    test = f";{among} p = {p:.2g}"
    band(ax, grid, line, line - margin, line + margin, label=f"slope {slope:.2f} s{test}")
    ax.plot(x, trials["reaction_time"], ".", color=COLORS[1])
    ax.axvline(0, color=GRAY, linestyle="--", linewidth=1)
    ax.set(xlabel="Decoded choice at 100 ms, toward the reach (scaled)", ylabel="Reaction time (s)")
    legend_above(ax)
