"""A continuous signal, such as BOLD, photometry or pupil size, against the Kalman model."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.bandit_behavior.kalman import kalman
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing, options
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_signals import responses
from nwb_explore.plots.bandit_signals.signals import (
    plot_binned_responses,
    plot_signal_confounds,
    plot_signal_regressors,
    plot_signal_responses,
    plot_signal_time_courses,
)
from nwb_explore.storage.reading.series import Series

from ._model_events import MODULATORS, ModelEvents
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

_MAX_CHANNELS = 32
_MIN_SAMPLES = 30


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
)
def signals(
    session: Session,
    *,
    series: str | None = None,
    channels: Sequence[str] = (),
    response: Literal["hrf", "free"] = "hrf",
    window: tuple[float, float] = (-2.0, 16.0),
    n_knots: int = 10,
    bin_size: float | None = None,
    nuisance: Sequence[str] = (),
    drift_cutoff: float = 128.0,
    ar_order: int | None = None,
    align: str | None = None,
    split_error: bool = False,
    kalman_result: str = "kalman",
) -> Result:
    """Regress a continuous signal on exploration, choice probability, prediction error and reward.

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
    """
    bin_size = (window[1] - window[0]) / 36 if bin_size is None else bin_size
    settings = Settings(response, window, n_knots, bin_size, drift_cutoff, ar_order)
    signal = session.series(series or _only_series(session, nuisance))
    names, columns = _channels(signal, channels)
    times, values = _samples(signal, columns, bin_size)
    others = [_aligned(session.series(name), times, bin_size) for name in nuisance]
    model = ModelEvents.read(session, kalman_result, align, span=(times[0], times[-1]))
    events, warnings = model.table(split_error)
    covariates = np.column_stack([np.empty((len(times), 0)), *others])
    parts: dict[str, list[pd.DataFrame]] = {}
    design = None
    for name, column in progress(list(zip(names, values.T, strict=True)), "Channels"):
        known = np.isfinite(column) & np.isfinite(covariates).all(axis=1)
        if known.sum() < _MIN_SAMPLES or np.ptp(column[known]) == 0:
            warnings.append(f'Channel "{name}" is constant or nearly empty, and was left out.')
            continue
        if not known.all():
            warnings.append(f'Channel "{name}": {(~known).sum():,} missing samples were left out.')
        if design is None or not np.array_equal(design.times, times[known]):
            design = Design(times[known], covariates[known], model, events, settings)
        if design.is_nuisance(column[known]):
            warnings.append(f'Channel "{name}" is all drift or nuisance, and was left out.')
            continue
        for key, table in design.tables(column[known]).items():
            table.insert(0, "channel", name)
            parts.setdefault(key, []).append(table)
    if not parts:
        raise UnsuitableError(
            f"{session.name}: {signal.name} has no channel that varies over at least "
            f"{_MIN_SAMPLES} samples, once drift and any --nuisance are removed."
        )
    tables = {key: pd.concat(each, ignore_index=True) for key, each in parts.items()}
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
    shape = (
        "the canonical haemodynamic response"
        if response == "hrf"
        else f"a free-form response with {n_knots} knots from {window[0]:g} to {window[1]:g} s"
    )
    adjusted = set(tables["confounds"].dropna(subset="coefficient")["regressor"])
    confounds = [words for name, words in CONFOUNDS.items() if name in adjusted]
    about = {
        "series": signal.name,
        "signal_unit": signal.unit,
        "n_channels": len(tables["noise"]),
        "n_trials": len(model.chosen.trials),
    }
    return Result(
        about | _effects(tables, names),
        tables,
        exclusions=model.chosen.exclusions,
        warnings=warnings,
        finding=_finding(tables["regressors"], signal.name),
        methods=f"The signal was regressed on impulses at {model.timing}, "
        f"scaled by the Kalman model's quantities and convolved with {shape}. The design "
        f"also held a constant and cosines with periods above {drift_cutoff:g} s for each run"
        f"{f', and {listing(nuisance)}' if nuisance else ''}. Errors were autoregressive, of order "
        f"{listing(sorted(set(tables['noise']['ar_order'])))}. Each trial's response was then "
        f"regressed on {listing(['its explore label', *confounds])}.",
    )


def _only_series(session: Session, nuisance: Sequence[str]) -> str:
    paths = [
        path
        for path in session.series_names
        if not any(f"/{path}".endswith(f"/{name}") for name in nuisance)
    ]
    if not paths:
        raise UnsuitableError(f"{session.name} holds no time series to regress.")
    if len(paths) > 1:
        raise UnsuitableError(
            f"{session.name} holds several time series. Name one with --series: {listing(paths)}."
        )
    return paths[0]


def _channels(signal: Series, wanted: Sequence[str]) -> tuple[list[str], list[int]]:
    names = list(signal.channels)
    if not wanted and len(names) > _MAX_CHANNELS:
        raise UnsuitableError(
            f"{signal.name} has {len(names):,} channels. Choose some with --channels; for whole "
            "images, see bids-events."
        )
    known = {str(i): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(
            *(f'{signal.name} has no channel "{name}". {options(name, names)}' for name in unknown)
        )
    columns = list(dict.fromkeys(known[name] for name in wanted)) or list(range(len(names)))
    return [names[i] for i in columns], columns


def _samples(signal: Series, columns: list[int] | slice, bin_size: float) -> tuple[Floats, Floats]:
    if len(signal.times) < _MIN_SAMPLES:
        raise UnsuitableError(
            f"{signal.name} has {len(signal.times)} samples, and at least {_MIN_SAMPLES} are "
            "needed."
        )
    if len(wrong := np.flatnonzero(~(np.diff(signal.times) > 0))):
        raise UnsuitableError(
            f"{signal.name}: the times must rise, and after sample {wrong[0]} "
            f"({signal.times[wrong[0]]:g} s) they do not."
        )
    values = signal.data.reshape(len(signal.times), -1)[:, columns]
    times, means = responses.average_down(
        signal.times, np.where(np.isfinite(values), values, np.nan), bin_size
    )
    if len(times) < _MIN_SAMPLES:
        raise UnsuitableError(
            f"{signal.name} fills {counted(len(times), 'bin')} of {bin_size:g} s, and at least "
            f"{_MIN_SAMPLES} are needed. Lower --bin-size."
        )
    return times, means


def _aligned(signal: Series, times: Floats, bin_size: float) -> Floats:
    """A nuisance series at these times; NaN more than one of its samples beyond its ends."""
    own, values = _samples(signal, slice(None), bin_size)
    slack = responses.sampling_interval(own)
    covered = (times >= own[0] - slack) & (times <= own[-1] + slack)
    return np.column_stack(
        [np.where(covered, np.interp(times, own, column), np.nan) for column in values.T]
    )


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
