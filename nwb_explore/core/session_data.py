"""A recording's trials, units and signals, read on demand and with an account of what is read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwb_explore.errors import InputError, UnsuitableError, options
from nwb_explore.messages import say
from nwb_explore.models._types import Floats
from nwb_explore.storage.digests import column_digests, digest
from nwb_explore.storage.reading import behavior, header, series, units
from nwb_explore.storage.reading.nodes import Node, attribute, reading
from nwb_explore.storage.reading.sources import Source
from nwb_explore.tasks.roles import Behavior

from .inputs import Inputs
from .spike_trains import SpikeTrains

if TYPE_CHECKING:
    from nwb_explore.tasks.layouts.layout import Layout


class SessionData:
    """The reading half of a `Session`."""

    def __init__(self, source: Source, layout: Layout | None) -> None:
        self._source = source
        self._file: Node | None = None
        self._notes: list[str] = []
        self._accounts: list[Inputs] = []
        self._spikes = SpikeTrains(lambda: self._root, self.name, self._note, self._account_units)
        with self._closing_on_error(), self._reading("its metadata"):
            header.check_format(self._root, self.name)
            self._header = header.read_header(self._root)
            self._declared_task = behavior.declared_task(self._root)
            self._stands_for = header.companion_sources(self._root)
        self._layout = None if self._stands_for else layout  # a companion's trials are mapped

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file. Reading again reopens it."""
        file, self._file = self._file, None
        if file is not None and hasattr(file, "close"):
            file.close()

    @property
    def name(self) -> str:
        """The source, as messages name it."""
        return self._source.label

    @property
    def task(self) -> str:
        """bandit, maze, sequence, template or generic."""
        return self._layout.task if self._layout else self._declared_task or "generic"

    @property
    def arms(self) -> tuple[str, ...]:
        """The lab's code for each value of ``choice``."""
        return self._behavior.arms

    @property
    def has_clock(self) -> bool:
        """False when the lab recorded no times, and ``start_time`` only counts the trials."""
        return not self._behavior.ordinal

    @property
    def subject(self) -> dict[str, str]:
        """The subject's NWB fields, with any gaps filled from the layout."""
        return self._layout_subject | self._header.subject

    @property
    def notes(self) -> list[str]:
        """What conversion filled in or left out, and the quirks met so far in reading."""
        with self._reading("the conversion's notes"):
            return [*header.conversion_notes(self._root), *self._behavior.notes, *self._notes]

    @property
    def n_trials(self) -> int:
        return len(self._behavior.trials)

    @property
    def n_units(self) -> int:
        with self._reading("the units table"):
            return units.count_units(self._root)

    @property
    def n_spikes(self) -> int:
        with self._reading("the units table"):
            return units.count_spikes(self._root)

    @property
    def trials(self) -> pd.DataFrame:
        """A copy of the trials, with each of the task's roles under its own name."""
        self._account(self._trial_digests)
        return self._behavior.trials.copy()

    @property
    def units(self) -> pd.DataFrame:
        """A copy of the units' ids and scalar properties."""
        self._account(_prefixed("units", self._units))
        return self._units.copy()

    @property
    def table_names(self) -> list[str]:
        """The task's event tables that the file has, such as ``movements``."""
        return list(self._behavior.tables)

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one of the task's event tables."""
        if name not in self.table_names:
            raise UnsuitableError(
                f'{self.name} has no table "{name}". {options(name, self.table_names)}'
            )
        self._account(_prefixed(name, self._behavior.tables[name]))
        return self._behavior.tables[name].copy()

    @property
    def series_names(self) -> list[str]:
        """The path of each TimeSeries."""
        with self._reading("the list of time series"):
            return series.series_paths(self._root)

    def series(self, name: str) -> series.Series:
        """A TimeSeries, by its name or path, with ``times``, ``data`` and ``unit``."""
        with self._reading(f'the series "{name}"'):
            found = series.read_series(self._root, name, self.name)
        self._account({found.name: digest(found.times, found.data)})
        return found

    def require_spikes(self) -> None:
        """Raise `UnsuitableError` unless the recording holds spikes."""
        if not self.n_spikes:
            hint = " It is a companion: analyse its source, with --out." if self._stands_for else ""
            raise UnsuitableError(f"{self.name} holds no spikes.{hint}")

    def spike_times(self, units: ArrayLike | None = None) -> list[Floats]:
        """Sorted, read-only spike times of the units in these rows, or of all. Reads no others."""
        return self._spikes.read("spike_times", self._unit_rows(units))

    def bin(
        self,
        event_times: ArrayLike,
        window: tuple[float, float],
        bin_size: float | None = None,
        *,
        units: ArrayLike | None = None,
    ) -> Floats:
        """Spike counts, trials x bins x units, by the rule of `models.bin_spikes`.

        A bin is NaN when its event is, or when any of it lies outside the unit's ``obs_intervals``
        or inside ``invalid_times``. Without ``obs_intervals``, so is time well before the first
        spike of these units and well after their last.
        """
        rows = self._unit_rows(units)
        if not self.has_clock:
            raise UnsuitableError(
                f"{self.name}: the trials have no times, so spikes cannot be aligned to them."
            )
        return self._spikes.count(rows, np.asarray(event_times, dtype=float), window, bin_size)

    @property
    def _root(self) -> Node:
        if self._file is None:
            self._file = self._source.open()
        return self._file

    def _reading(self, what: str) -> Any:
        return reading(self.name, what)

    @cached_property
    def _behavior(self) -> Behavior:
        with self._reading("the trials table"):
            return behavior.read_behavior(self._root, self._layout, self.name)

    @cached_property
    def _units(self) -> pd.DataFrame:
        with self._reading("the units table"):
            return units.read_units(self._root)

    @cached_property
    def _trial_digests(self) -> dict[str, str]:
        return _prefixed("trials", self._behavior.trials)

    @property
    def _filtered(self) -> bool:
        """Whether a layout's filters made the column ``included``, here or in the source."""
        trials = self._layout and self._layout.trials
        by_layout = bool(trials and (trials.where or trials.exclude))
        return by_layout or any(source.get("filtered") for source in self._stands_for)

    @property
    def _layout_subject(self) -> dict[str, str]:
        subject = self._layout and self._layout.subject
        given = subject.model_dump(exclude_none=True) if subject else {}
        return {"subject_id" if key == "id" else key: value for key, value in given.items()}

    def _is_unconverted(self, column: str) -> bool:
        """Whether the converter marked a trial column as times that it left as they were."""
        from nwb_explore.tasks.mapping.table import UNCONVERTED

        if not self._declared_task or column not in self._root["intervals/trials"]:
            return False
        with self._reading("the trials table"):
            stored = self._root["intervals/trials"][column]
            return attribute(stored, "description").endswith(UNCONVERTED)

    def _unit_rows(self, given: ArrayLike | None) -> list[int]:
        self.require_spikes()
        every = np.arange(self.n_units)
        try:
            return (
                every.tolist()
                if given is None
                else np.atleast_1d(every[np.asarray(given) if np.size(given) else []]).tolist()
            )
        except IndexError as error:
            raise InputError(
                f"units must be rows of the units table, from 0 to {len(every) - 1}."
            ) from error

    def _note(self, note: str) -> None:
        self._notes.append(note)
        say(f"{self.name}: {note}")

    @contextmanager
    def _accounting(self) -> Iterator[Inputs]:
        self._accounts.append(Inputs())
        try:
            yield self._accounts[-1]
        finally:
            self._accounts.pop()

    def _account(self, digests: Mapping[str, str]) -> None:
        if self._accounts:
            self._accounts[-1].data.update(digests)

    def _account_units(self, column: str, digests: dict[str, str]) -> None:
        if self._accounts:
            self._accounts[-1].units.setdefault(column, {}).update(digests)


def _prefixed(table: str, frame: pd.DataFrame) -> dict[str, str]:
    return {f"{table}/{name}": value for name, value in column_digests(frame).items()}
