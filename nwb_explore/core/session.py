"""One recording, opened for analysis, with its results."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.messages import say
from nwb_explore.storage.digests import combined, digest
from nwb_explore.storage.reading import behavior, header
from nwb_explore.storage.reading.nodes import Node
from nwb_explore.storage.reading.sources import InMemory, LocalFile, Source
from nwb_explore.storage.results.companion import companion_header, existing, write_companion
from nwb_explore.storage.results.record import Record
from nwb_explore.storage.results.stored import Changes
from nwb_explore.storage.writing.transaction import check_can_replace
from nwb_explore.tasks import TASKS

from .result import Result, overview_html, overview_text
from .result_store import Companion, Results
from .session_data import SessionData

if TYPE_CHECKING:
    from pynwb import NWBFile

    from nwb_explore.tasks.layouts.layout import Layout


def open_session(
    source: str | os.PathLike[str] | NWBFile,
    *,
    layout: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Session:
    """Open a recording. Data is read when it is needed, and only `Session.save` ever writes.

    Parameters
    ----------
    source
        An NWB file's path, the HTTP or DANDI address of one file, or a pynwb ``NWBFile``.
    layout
        What the columns of someone else's file mean: a YAML file, a preset's name or a dictionary.
        By default, the layout that the latest result, of the companion or else of the file, was
        computed with.
    out
        A folder. Results are then read from and saved in a companion file there, and the source
        stays as it is. A remote source needs this before it can save.
    """
    if layout is not None:
        from nwb_explore.tasks.layouts.layout import load_layout

        return Session(
            _source(source),
            load_layout(layout if isinstance(layout, Mapping) else os.fspath(layout)),
            out,
        )
    return Session(_source(source), None, out)


def _source(given: Any) -> Source:
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "session_start_time"):
            raise InputError(
                f"Expected a path, an address or an NWBFile, not {type(given).__name__}."
            )
        return InMemory(given)
    from nwb_explore.archive.resolve import is_remote, resolve

    if not (isinstance(given, str) and is_remote(given)):
        return LocalFile(Path(given))
    assets = resolve(given)
    if len(assets) > 1:
        raise InputError(
            f"That address holds {len(assets)} NWB files. Open one: "
            f"{listing(a.url for a in assets[:3])} ..."
        )
    return assets[0]


class Session(SessionData):
    """A recording's trials, units, signals and results. Make one with `open_session`.

    Trials and units are known by their row, from 0.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout | None = None,
        out: str | os.PathLike[str] | None = None,
        *,
        recall_layout: bool = True,
    ) -> None:
        super().__init__(source, layout)
        self._out = Path(out) if out else None
        self._computed: dict[str, Result] = {}
        if layout is None and recall_layout and not (self._declared_task or self._stands_for):
            with self._closing_on_error():
                self._layout = self._recalled_layout()

    @cached_property
    def results(self) -> Results:
        """The stored results, by name: the companion's when there is an ``out`` folder."""
        if not self._out:
            return self._own_results
        if self._stands_for:
            raise InputError(
                f"{self.name} is itself a companion. Leave out --out, or name its source."
            )
        about = companion_header(self._header, self._layout_subject)
        sources = [self._identity()]

        def write(path: Path) -> None:
            write_companion(
                path, about, sources, task=self.task, behavior=self._behavior, units=self._units
            )
            if "species" not in about.subject:
                say(
                    f"{self.name} names no species, so DANDI would refuse its companion. To share "
                    "it, give subject.species in a layout, and use a new --out folder."
                )

        return Companion(self._out, about, sources, write).results()

    def save(self, result: Result, *, name: str | None = None, overwrite: bool = False) -> None:
        """Store a result, with any prerequisite that was computed for it, in one transaction.

        Parameters
        ----------
        name
            By default, the name of the analysis.
        overwrite
            Replace a result of that name. Results that used it are kept, and marked as stale.
        """
        if not result.analysis:
            raise InputError(
                "Only what an analysis returned can be saved. Declare the function with @analysis."
            )
        if changed := self._differences(result):
            raise InputError(
                f'"{result.name}" was computed from other data than {self.name} holds '
                f"({listing(changed)}). Save it in the session that it came from."
            )
        named = copy.copy(result)
        named.name = result.name if name is None else name
        self.results.save([named], overwrite=overwrite)
        for saved in (named, *named._prerequisites):
            self._computed.pop(saved.name, None)

    def attach(self, companion: str | os.PathLike[str], *, overwrite: bool = False) -> list[str]:
        """Copy a companion's results into this copy of its source, and return their names.

        The trials, the units, and all data that any of the results read must be the same.
        """
        from .attachment import attach

        return attach(self, companion, overwrite=overwrite)

    def __repr__(self) -> str:
        return overview_text(*self._overview())

    def _repr_html_(self) -> str:
        return overview_html(*self._overview())

    def _overview(self) -> tuple[str, dict[str, str]]:
        stale = {name: " (stale)" if r.stale else "" for name, r in self.results.labels().items()}
        rows = {
            "task": self.task + (f", arms {listing(self.arms)}" if self.arms else ""),
            "subject": ", ".join(
                self.subject[k]
                for k in ("subject_id", "species", "sex", "age")
                if k in self.subject
            ),
            "trials": f"{self.n_trials:,}" + ("" if self.has_clock else ", without times"),
            "columns": listing(self._behavior.trials.columns, 30),
            "tables": listing(self.table_names),
            "units": f"{self.n_units:,}, with {counted(self.n_spikes, 'spike')}"
            if self.n_units
            else "",
            "source": listing(
                source.get("url") or source.get("key") for source in self._stands_for
            ),
            "results": ", ".join(name + mark for name, mark in stale.items()) or "none",
        }
        return f"Session {self.name}", {key: value for key, value in rows.items() if value}

    @cached_property
    def _own_results(self) -> Results:
        return Results(lambda: nullcontext(self._root), self._save_in_source, lambda: self.name)

    def _recalled_layout(self) -> Layout | None:
        if self._out and (path := existing(self._out, self._header, self._source.key)):
            with Session(LocalFile(path)) as companion:
                stored = companion.results.labels()
        else:
            stored = self._own_results.labels()
        used = [r.provenance["layout"] for r in stored.values() if r.provenance.get("layout")]
        if not used:
            return None
        from nwb_explore.tasks.layouts.layout import load_layout

        with self._reading("the stored layout"):
            return load_layout(dict(used[-1]))

    def _identity(self) -> dict[str, Any]:
        """What a companion records of its source."""
        data = self._trial_digests | {"units": digest(self._units["id"], self.n_spikes)}
        return {
            "key": self._source.key,
            **self._origin(),
            "data": combined(data),
            "filtered": self._filtered,
        }

    def _origin(self) -> dict[str, Any]:
        return {**self._source.identity(), "identifier": self._header.identifier}

    def _differences(self, result: Result) -> list[str]:
        """How the recording, or the trials, that a result came from differ from this session's."""
        known = {
            self._header.identifier,
            *(source.get("identifier") for source in self._stands_for),
        }
        if result.provenance.get("source", {}).get("identifier") not in known:
            return ["the file's identifier"]
        then, now = result.provenance.get("inputs", {}), self._trial_digests
        compared = then.keys() & now.keys()
        if compared:  # a column may come and go, but a role or a filter changes what is computed
            roles = [role.name for role in TASKS[self.task].roles]
            compared |= {f"trials/{name}" for name in (*roles, "included")}
        return sorted(key for key in compared if then.get(key) != now.get(key))

    def _check_can_save(self) -> None:
        """Refuse before a long computation what the save would refuse after it."""
        if not self._out and isinstance(self._source, LocalFile):
            check_can_replace(self._source.path)

    def _save_in_source(
        self, records: Sequence[Record], prerequisites: Sequence[Record], overwrite: bool
    ) -> Changes:
        from nwb_explore.storage.results.saving import save_in_file, save_in_memory

        table = (
            behavior.table_path(self._root, self._layout.trials.table, self.name)
            if self._layout
            else "intervals/trials"
        )
        self.close()
        if isinstance(self._source, InMemory):
            return save_in_memory(
                self._source.nwbfile, records, prerequisites, trials_path=table, overwrite=overwrite
            )
        if not isinstance(self._source, LocalFile):
            raise InputError(
                f"{self.name} is remote. Open it with out=FOLDER to save results in a companion."
            )

        def guard(file: Node) -> None:
            if header.read_header(file).identifier != self._header.identifier:
                raise InputError(
                    f"{self.name} was replaced by another recording during the analysis. Run it "
                    f"again."
                )

        return save_in_file(
            self._source.path,
            records,
            prerequisites,
            trials_path=table,
            overwrite=overwrite,
            guard=guard,
        )
