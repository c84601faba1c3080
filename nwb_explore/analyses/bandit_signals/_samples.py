"""Reads a signal's channels and its nuisance series, averaged down onto the same times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing, options
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_signals import responses
from nwb_explore.storage.reading.series import Series

MIN_SAMPLES = 30

_MAX_CHANNELS = 32


@dataclass(frozen=True)
class Samples:
    """A series. ``values`` and ``nuisance`` have a row for each time, and NaN where unsampled."""

    name: str
    unit: str
    channels: list[str]
    times: Floats
    values: Floats
    nuisance: Floats

    @classmethod
    def read(
        cls,
        session: Session,
        series: str | None,
        channels: Sequence[str],
        nuisance: Sequence[str],
        bin_size: float,
    ) -> Self:
        signal = session.series(series or _only_series(session, nuisance))
        names, columns = _channels(signal, channels)
        times, values = _averaged(signal, columns, bin_size)
        others = [_aligned(session.series(name), times, bin_size) for name in nuisance]
        covariates = np.column_stack([np.empty((len(times), 0)), *others])
        return cls(signal.name, signal.unit, names, times, values, covariates)

    @property
    def span(self) -> tuple[float, float]:
        return self.times[0], self.times[-1]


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


def _averaged(signal: Series, columns: list[int] | slice, bin_size: float) -> tuple[Floats, Floats]:
    if len(signal.times) < MIN_SAMPLES:
        raise UnsuitableError(
            f"{signal.name} has {len(signal.times)} samples, and at least {MIN_SAMPLES} are needed."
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
    if len(times) < MIN_SAMPLES:
        raise UnsuitableError(
            f"{signal.name} fills {counted(len(times), 'bin')} of {bin_size:g} s, and at least "
            f"{MIN_SAMPLES} are needed. Lower --bin-size."
        )
    return times, means


def _aligned(signal: Series, times: Floats, bin_size: float) -> Floats:
    """A nuisance series at these times; NaN more than one of its samples beyond its ends."""
    own, values = _averaged(signal, slice(None), bin_size)
    slack = responses.sampling_interval(own)
    covered = (times >= own[0] - slack) & (times <= own[-1] + slack)
    return np.column_stack(
        [np.where(covered, np.interp(times, own, column), np.nan) for column in values.T]
    )
