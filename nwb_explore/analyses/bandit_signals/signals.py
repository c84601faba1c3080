"""A continuous signal, such as BOLD, photometry or pupil size, against the Kalman model."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from annotated_types import Ge
from pydantic import AfterValidator

from nwb_explore.analyses.bandit_behavior.kalman import kalman
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastTwo, Positive, Window
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, listing
from nwb_explore.messages import progress
from nwb_explore.plots.bandit_signals.signals import (
    plot_binned_responses,
    plot_signal_confounds,
    plot_signal_regressors,
    plot_signal_responses,
    plot_signal_time_courses,
)

from ._model_events import MODULATORS, ModelEvents
from ._samples import MIN_SAMPLES, Samples
from ._signal_channel import CONFOUNDS, Design, Settings

GLOSSARY = {
    "series": "The TimeSeries that was analysed.",
    "signal_unit": "Its unit, which the descriptions here call signal.",
    "n_channels": "The number of channels analysed.",
    "*adjusted_explore_effect": "Explore less exploit in the per-trial response, given the "
    "confounds [signal]",
    "*_effect": "The regressor's coefficient [signal per unit of the regressor]",
    "*_p_value": "Two-sided t test of that effect, not corrected for other tests [probability]",
    "channel": "The column of the series.",
    "regressors": "The regression of the signal on the model's regressors.",
    "regressor": "An event, or a model quantity that scales one.",
    "coefficient": "The response's peak; for a free-form response, its mean after the event "
    "[signal per unit of the regressor]",
    "t": "The coefficient over its standard error.",
    "f": "The F statistic for any response at all, of whatever form.",
    "f_p_value": "The p value of f [probability]",
    "noise": "The model of each channel's errors.",
    "n_samples": "The number of samples used, after averaging down.",
    "dof": "The residual degrees of freedom.",
    "ar_order": "The number of autoregressive lags.",
    "ar_weights": "The weight of each lag.",
    "responses": "The free-form response to each regressor.",
    "responses.coefficient": "The response at this time [signal per unit of the regressor]",
    "responses.time": "The time from the event [s]",
    "time_courses": "The mean signal around explore and exploit decisions, less drift and "
    "nuisance.",
    "time_courses.time": "The time from the decision [s]",
    "state": "The Kalman model's label.",
    "mean": "The mean over trials [signal]",
    "trial_responses": "The size of the response to each trial's decision.",
    "response": "The response; NaN where it was not sampled [signal]",
    "confounds": "The regression of per-trial responses on exploration and its confounds together.",
    "confounds.coefficient": "The change in response [signal per unit of the regressor]",
    "binned": "Per-trial responses in evenly spaced bins of reward and of choice probability.",
    "level": "The regressor's mean within the bin.",
}

_BINS_IN_WINDOW = 36


def _ends_after_the_event(window: tuple[float, float]) -> tuple[float, float]:
    _, last = window
    if last <= 0:
        raise ValueError("It must end after 0")
    return window


@analysis(
    tasks=["bandit"],
    needs=[kalman],
    paper="daw-2006",
    plots=[
        plot_signal_regressors,
        plot_signal_time_courses,
        plot_signal_confounds,
        plot_binned_responses,
        plot_signal_responses,
    ],
    glossary=GLOSSARY,
    group_tests={"*_effect": 0.0},
    aliases={
        "regressors.coefficient": "estimate",
        "responses.coefficient": "estimate",
        "confounds.coefficient": "estimate",
        "noise.dof": "residual_df",
    },
)
def signals(
    session: Session,
    *,
    series: str | None = None,
    channels: Sequence[str] = (),
    response: Literal["hrf", "free"] = "hrf",
    window: Annotated[Window, AfterValidator(_ends_after_the_event)] = (-2.0, 16.0),
    n_knots: AtLeastTwo = 10,
    bin_size: Positive | None = None,
    nuisance: Sequence[str] = (),
    drift_cutoff: float = 128.0,
    ar_order: Annotated[int, Ge(0)] | None = None,
    align: str | None = None,
    split_error: bool = False,
    kalman_result: str = "kalman",
) -> Result:
    """Regress a signal on exploration, choice probability, prediction error and reward.

    Parameters
    ----------
    series
        The TimeSeries, by name or path. Needed when the file has several.
    channels
        The series' columns to analyse, by name or by number from 0. By default, all.
    response
        hrf is the canonical haemodynamic response. free fits any shape within the window, as
        photometry and pupil size need.
    window
        Seconds around each event, for the time courses and the free-form response.
    n_knots
        The number of evenly spaced points that a free-form response joins with lines.
    bin_size
        Faster signals are averaged down to this many seconds. By default, a 36th of the window.
    nuisance
        Other series to regress out, such as head motion.
    drift_cutoff
        Fluctuations with a period above this many seconds count as drift.
    ar_order
        The number of lags in the autoregressive errors. By default, BIC chooses from 1 to 8.
    align
        The column with the time of the decision. By default, midway from stimulus to choice.
    split_error
        Make the prediction error at the decision a regressor of its own, decision_error.
    kalman_result
        The stored Kalman model.

    Returns
    -------
    Result
        The summary has each regressor's effect and p value, such as ``explore_effect``, prefixed
        with the channel if there are several. The table ``regressors`` has the regression,
        ``confounds`` exploration's effect given its confounds, ``time_courses`` the signal around
        decisions, and ``responses`` any free-form response.
    """
    settings = Settings(response, window, n_knots, drift_cutoff, ar_order)
    first, last = window
    bin_size = bin_size or (last - first) / _BINS_IN_WINDOW
    samples = Samples.read(session, series, channels, nuisance, bin_size)
    model = ModelEvents.read(session, kalman_result, align, span=samples.span)
    tables, channel_warnings = _regress(samples, model, model.table(split_error), settings)
    if not tables:
        raise UnsuitableError(
            f"{session.name}: {samples.name} has no channel that varies over at least "
            f"{MIN_SAMPLES} samples, once drift and any --nuisance are removed."
        )
    summary = {
        "series": samples.name,
        "signal_unit": samples.unit,
        "n_channels": len(tables["noise"]),
        "n_trials": len(model.chosen.trials),
        **_effects(tables, samples.channels),
    }
    return Result(
        summary,
        tables,
        exclusions=model.chosen.exclusions,
        warnings=model.warnings(split_error) + channel_warnings + _fit_warnings(tables, ar_order),
        finding=_finding(tables["regressors"], samples.name),
        methods=_methods(tables, model, settings, nuisance),
    )


def _regress(
    samples: Samples, model: ModelEvents, events: pd.DataFrame, settings: Settings
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables of every channel that can be fitted, and warnings about what was left out."""
    parts: dict[str, list[pd.DataFrame]] = {}
    design, warnings = None, []
    channels = list(zip(samples.channels, samples.values.T, strict=True))
    for name, column in progress(channels, "Channels"):
        known = np.isfinite(column) & np.isfinite(samples.nuisance).all(axis=1)
        times, values = samples.times[known], column[known]
        if len(values) < MIN_SAMPLES or np.ptp(values) == 0:
            warnings.append(f'Channel "{name}" is constant or nearly empty, and was left out.')
            continue
        if not known.all():
            warnings.append(f'Channel "{name}": {(~known).sum():,} missing samples were left out.')
        if design is None or not np.array_equal(design.times, times):
            design = Design(times, samples.nuisance[known], model, events, settings)
        if design.is_nuisance(values):
            warnings.append(f'Channel "{name}" is all drift or nuisance, and was left out.')
            continue
        for key, table in design.tables(values).items():
            table.insert(0, "channel", name)
            parts.setdefault(key, []).append(table)
    return {key: pd.concat(each, ignore_index=True) for key, each in parts.items()}, warnings


def _effects(tables: dict[str, pd.DataFrame], names: list[str]) -> dict[str, float]:
    """Each channel's main effects, under keys that the group tests can match between recordings.

    ``names`` includes channels that were left out, so that losing one renames no other's keys.
    """
    prefixes = [re.sub(r"\W+", "_", name) + "_" for name in names]
    if len(set(prefixes)) < len(names):
        prefixes = [f"{i}_{prefix}" for i, prefix in enumerate(prefixes)]
    prefix = dict(zip(names, prefixes if len(names) > 1 else [""], strict=True))
    adjusted = (
        tables["confounds"].query("regressor == 'explore'").assign(regressor="adjusted_explore")
    )
    summary: dict[str, float] = {}
    for row in pd.concat([_modulators(tables["regressors"]), adjusted]).itertuples():
        key = f"{prefix[row.channel]}{row.regressor}"
        summary |= {f"{key}_effect": row.coefficient, f"{key}_p_value": row.p_value}
    return summary


def _modulators(regressors: pd.DataFrame) -> pd.DataFrame:
    return regressors[regressors["regressor"].isin(MODULATORS)]


def _fit_warnings(tables: dict[str, pd.DataFrame], ar_order: int | None) -> list[str]:
    warnings = []
    if ar_order is None and (tables["noise"]["ar_order"] == 0).any():
        warnings.append(
            "The samples are too uneven to model their autocorrelation, so p values may be too "
            "small. Raise --bin-size."
        )
    for key in ("regressors", "confounds"):
        unknown = tables[key].loc[tables[key]["coefficient"].isna(), "regressor"].unique()
        if lost := [name for name in unknown if name != "other_trial"]:
            warnings.append(
                f"In {key}, absent or not separable from the other terms: {listing(lost)}."
            )
    return warnings


def _finding(regressors: pd.DataFrame, name: str) -> str:
    tested = _modulators(regressors).dropna(subset="t")
    if tested.empty:
        return f"None of the model's regressors could be estimated in {name}."
    best = tested.loc[tested["f"].idxmax()]
    return (
        f"The strongest of {len(tested)} model effects in {name} was {best['regressor']} in "
        f"channel {best['channel']} (F = {best['f']:.1f}, uncorrected p = "
        f"{best['f_p_value']:.2g})."
    )


def _methods(
    tables: dict[str, pd.DataFrame], model: ModelEvents, settings: Settings, nuisance: Sequence[str]
) -> str:
    shape = "the canonical haemodynamic response"
    if settings.response == "free":
        first, last = settings.window
        shape = f"a free-form response with {settings.n_knots} knots from {first:g} to {last:g} s"
    others = f", and {listing(nuisance)}" if nuisance else ""
    orders = sorted(set(tables["noise"]["ar_order"]))
    adjusted = set(tables["confounds"].dropna(subset="coefficient")["regressor"])
    confounds = [words for name, words in CONFOUNDS.items() if name in adjusted]
    return (
        f"The signal was regressed on impulses at {model.timing}, scaled by the Kalman model's "
        f"quantities and convolved with {shape}. The design also held a constant and cosines with "
        f"periods above {settings.drift_cutoff:g} s for each run{others}. Errors were "
        f"autoregressive, of order {listing(orders)}. Each trial's response was then regressed on "
        f"{listing(['its explore label', *confounds])}."
    )
