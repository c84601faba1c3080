"""Recomputing stored results from their stored parameters.

A file decides only which registered analysis runs, and with which values.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nwb_explore.analyses.framework import registry
from nwb_explore.archive.resolve import is_remote, resolve
from nwb_explore.core import provenance
from nwb_explore.core.reader import stored_layout
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, listing
from nwb_explore.messages import muted
from nwb_explore.storage.reading.sources import LocalFile, Source
from nwb_explore.storage.results.record import content_digest
from nwb_explore.storage.results.stored import used_results

from .comparison import differences


@dataclass(frozen=True)
class Verdict:
    result: str
    status: Literal["reproduced", "different", "stale", "unchecked"]
    detail: str = ""


class _NoSourceError(InputError):
    """A companion's source cannot, or may not, be read."""


class _StaleError(InputError):
    """One of several recordings no longer holds a result as it was when it was used."""


def by_identifier(copies: Sequence[Source]) -> dict[str, Source]:
    """Copies of sources, under the identifier by which a companion knows each."""
    found: dict[str, Source] = {}
    for copy in copies:
        with Session(copy, recall_layout=False) as session:
            if (first := found.setdefault(session.reader.header.identifier, copy)) is not copy:
                raise InputError(
                    f"{first.label} and {copy.label} have the same identifier. Give --source one."
                )
    return found


class Verifier:
    """Checks the results in one file.

    A companion's sources are taken from ``copies`` when one has the right identifier. Otherwise
    they are read from where the companion says, but an address only if ``may_read`` agrees.
    """

    def __init__(
        self, holder: Session, copies: Mapping[str, Source], may_read: Callable[[str], bool]
    ) -> None:
        self._holder, self._found, self._may_read = holder, copies, may_read
        if copies and not any(
            source.get("identifier") in copies for source in holder.reader.companion_of
        ):
            given = listing((copy.label for copy in copies.values()), 3)
            raise InputError(
                f"What --source gives ({given}) is not a source of {holder.name}: the identifiers "
                "differ."
            )

    def verdicts(self, names: Sequence[str]) -> Iterator[Verdict]:
        for name in names:
            if name not in self._holder.results:
                raise self._holder.results.missing(name)
            try:
                stored = self._holder.results[name]
                why = self._why_stale(stored)
            except InputError as error:
                yield Verdict(name, "unchecked", str(error))
                continue
            if why:
                yield Verdict(name, "stale", why)
                continue
            edited = ["the stored values were changed after they were saved"] * (
                content_digest(stored) != stored.digest
            )
            try:
                with (
                    muted(),
                    ExitStack() as stack,
                    self._holder.reader.reading(f'the provenance of "{name}"'),
                ):
                    found, remark = self._recompute(stored, stack)
            except _StaleError as error:
                yield Verdict(name, "stale", str(error))
                continue
            except InputError as error:
                yield Verdict(
                    name, "different" if edited else "unchecked", "; ".join([*edited, str(error)])
                )
                continue
            found = found + edited
            yield (
                Verdict(name, "different", "; ".join(found))
                if found
                else Verdict(name, "reproduced", remark)
            )

    def _why_stale(self, stored: Result) -> str:
        results = self._holder.results
        for name, digest in used_results(stored).items():
            if name not in results or content_digest(results[name]) != digest:
                return stored.stale or f'It used "{name}", which has since been changed or removed.'
        return stored.stale

    def _recompute(self, stored: Result, stack: ExitStack) -> tuple[list[str], str]:
        analysis = registry.find(stored.analysis)
        abouts = stored.provenance.get("sources", [stored.provenance])
        found, remark = self._altered_copy(stored), ""
        try:
            sessions = [stack.enter_context(self._open(about)) for about in abouts]
        except _NoSourceError:
            held = ("trials", *self._holder.table_names)
            if len(abouts) > 1 or not all(
                key.partition("/")[0] in held for key in abouts[0]["inputs"]
            ):
                raise
            sessions, remark = [self._holder], "from the companion's own copy of the trials"
        for session, about in zip(sessions, abouts, strict=True):
            if session is not self._holder and (
                changed := provenance.changed_inputs(session.reader, about)
            ):
                found.append(f"the input has changed ({listing(changed)})")
            session.store.results = (
                self._holder.results if len(abouts) == 1 else self._results_of(session, about)
            )
        try:
            fresh = analysis(sessions if analysis.across else sessions[0], **stored.parameters)
        except InputError as error:
            if not found:
                raise
            return [*found, str(error)], remark
        found += differences(stored, fresh)
        if found and (then := stored.provenance.get("versions", {})) != (
            now := fresh.provenance["versions"]
        ):
            found.append(
                "it was computed with "
                + listing(f"{k} {v}" for k, v in then.items() if now.get(k) != v)
            )
        return found, remark

    def _altered_copy(self, stored: Result) -> list[str]:
        changed = len(self._holder.reader.companion_of) == 1 and provenance.mismatches(
            self._holder.reader, stored
        )
        return (
            [f"the companion's copy of the input has changed ({listing(changed)})"]
            if changed
            else []
        )

    def _open(self, about: Mapping[str, Any]) -> Session:
        """A result's recording, under the layout that it was computed with."""
        holder = self._holder.reader
        source = self._source(about["source"]) if holder.companion_of else holder.source
        return Session(source, stored_layout(about), recall_layout=False)

    def _source(self, identity: Mapping[str, Any]) -> Source:
        if identity["identifier"] in self._found:
            return self._found[identity["identifier"]]
        paths = [
            s["key"]
            for s in self._holder.reader.companion_of
            if identity.items() <= s.items() and "file" in s
        ]
        place = str(
            identity.get("url") or next(iter(paths), identity.get("file", "an NWBFile in memory"))
        )
        remedy = "Pass --source with a copy of it"
        # On Windows a path that starts with two slashes names another machine.
        elsewhere = is_remote(place) or place.replace("\\", "/").startswith("//")
        if elsewhere and not self._may_read(place):
            raise _NoSourceError(
                f"It needs its source, {place}. {remedy}, or --yes to read it from there."
            )
        if is_remote(place):
            return resolve(place)[0]
        if not Path(place).is_file():
            raise _NoSourceError(f"It needs its source, {place}, which is not there. {remedy}.")
        return LocalFile(Path(place))

    def _results_of(self, session: Session, about: Mapping[str, Any]) -> Any:
        """Where one of several recordings keeps the results used: itself, or a companion nearby."""
        used, holder = about.get("results_used", {}), self._holder.reader.source
        places = [session.results]
        if used and isinstance(holder, LocalFile):
            with Session(
                session.reader.source, session.reader.layout, holder.path.absolute().parents[1]
            ) as beside:
                places.insert(0, beside.results)
        for results in places:
            if all(
                name in results and results.brief(name).digest == digest
                for name, digest in used.items()
            ):
                return results
        if replaced := [name for name in used if any(name in results for results in places)]:
            raise _StaleError(
                f'It used "{replaced[0]}" of {session.name}, which has since been replaced.'
            )
        return session.results
