"""Running analyses on recordings and saving the results, skipping what is already done."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from nwb_explore.analyses.framework import registry
from nwb_explore.analyses.framework.declaration import Analysis
from nwb_explore.analyses.framework.parameters import POOLED, plain
from nwb_explore.analyses.framework.revisions import why_superseded
from nwb_explore.core import provenance
from nwb_explore.core.across import group_results, save_across
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, listing
from nwb_explore.messages import say
from nwb_explore.storage.reading.sources import LocalFile, Source
from nwb_explore.storage.results.stored import already_there
from nwb_explore.tasks.layouts.layout import load_layout

from .workers import Failure, Workers, reason_for

ALL = "all"


@dataclass(frozen=True)
class Request:
    """What to run, in plain values that can travel to a worker."""

    analysis: str
    parameters: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    layout: dict[str, Any] | None = None
    out: Path | None = None
    overwrite: bool = False

    @property
    def result_name(self) -> str:
        return self.name or self.analysis

    def open(self, source: Source) -> Session:
        return Session(source, (self.layout and load_layout(self.layout)) or None, self.out)


@dataclass(frozen=True)
class Outcome:
    result: str
    status: Literal["done", "skipped", "failed"]
    detail: str


def run_one(request: Request, source: Source, *, pool: bool = False) -> tuple[Result, str]:
    """Analyse one recording, and return the result and where it is. An old one is refused first."""
    analysis = registry.find(request.analysis)
    with request.open(source) as session:
        if request.result_name in session.results and not request.overwrite:
            raise already_there(session.results.where, request.result_name)
        session.store.check_can_save()
        result = (
            analysis.pool([session], **request.parameters)[0]
            if pool
            else analysis(session, **request.parameters)
        )
        result.name = request.result_name
        session.save(result, overwrite=request.overwrite)
        return result, session.results.where


def run_across(request: Request, sources: Sequence[Source], folder: Path) -> tuple[Result, str]:
    """Analyse several recordings together, into one companion in ``folder``."""
    with ExitStack() as stack:
        sessions = [stack.enter_context(request.open(source)) for source in sources]
        stored = group_results(sessions, folder)
        if request.result_name in stored and not request.overwrite:
            raise already_there(stored.where, request.result_name)
        result = registry.find(request.analysis)(sessions, **request.parameters)
        result.name = request.result_name
        return result, str(save_across(result, sessions, folder, overwrite=request.overwrite))


def run_many(
    request: Request, sources: Sequence[Source], workers: Workers, *, pool: bool = False
) -> list[list[Outcome]]:
    """Each recording's outcomes. One bad file does not stop the others."""
    if workers.scheduler:  # its workers have working folders of their own
        sources = [LocalFile(s.path.absolute()) if isinstance(s, LocalFile) else s for s in sources]
        request = replace(request, out=request.out and request.out.absolute())
    answers: dict[int, Any] = {}
    if pool:
        gathered = workers.map(partial(_gather, request), sources, "Reading files")
        answers = {i: each for i, each in enumerate(gathered) if isinstance(each, Failure)}
        if usable := [each for each in gathered if not isinstance(each, Failure)]:
            say(f"Fitting one model to {len(usable)} of {len(sources)} recordings.")
            pooled = registry.find(request.analysis).fit_pooled(usable, request.parameters)
            request = replace(request, parameters={**request.parameters, POOLED: pooled})
    rest = [i for i in range(len(sources)) if i not in answers]
    if request.analysis == ALL and len(sources) == 1 and not workers.scheduler:
        return [_analyze_file(request, sources[0])]
    done = workers.map(
        partial(_analyze_file, request), [sources[i] for i in rest], "Analysing files"
    )
    answers |= dict(zip(rest, done, strict=True))
    return [
        [Outcome(request.result_name, "failed", answer.reason)]
        if isinstance(answer, Failure)
        else answer
        for _, answer in sorted(answers.items())
    ]


def _gather(request: Request, source: Source) -> Any:
    with request.open(source) as session:
        return registry.find(request.analysis).gather(session, request.parameters)


def _analyze_file(request: Request, source: Source) -> list[Outcome]:
    with request.open(source) as session:
        if request.analysis != ALL:
            return [_step(session, registry.find(request.analysis), request)]
        outcomes, suited = [], []
        for name in registry.names():
            try:
                analysis = registry.find(name)
            except InputError as error:
                outcomes.append(Outcome(name, "failed", str(error)))
                continue
            if not analysis.tasks or session.task in analysis.tasks:
                suited.append(analysis)
        suited.sort(key=lambda analysis: not analysis.tasks)  # the task's own come first
        for analysis in registry.in_running_order(suited):
            given = {
                k: v for k, v in request.parameters.items() if k in analysis.parameters.declared
            }
            say(f"{session.name}: {analysis.name}")
            outcomes.append(
                _step(
                    session,
                    analysis,
                    replace(request, analysis=analysis.name, parameters=given),
                    optional=True,
                )
            )
        return outcomes


def _step(
    session: Session, analysis: Analysis[...], request: Request, *, optional: bool = False
) -> Outcome:
    """Run one analysis. An ``optional`` one, part of ``all``, is skipped where it cannot run."""
    name = request.result_name
    if optional and (
        needed := [k for k, p in analysis.parameters.declared.items() if p.default is p.empty]
    ):
        return Outcome(name, "skipped", f"Run it by name: it needs a value for {listing(needed)}.")
    try:
        if not request.overwrite and (earlier := _earlier(session, analysis, request, optional)):
            return earlier
        session.store.check_can_save()
        result = analysis(session, **request.parameters)
        try:
            session.save(result, name=name, overwrite=request.overwrite)
        except InputError:
            # A worker that was taken for dead may have finished the same work in the meantime.
            if request.overwrite or not (earlier := _earlier(session, analysis, request, optional)):
                raise
            return earlier
    except UnsuitableError as error:
        return Outcome(name, "skipped" if optional else "failed", str(error))
    except Exception as error:
        return Outcome(name, "failed", reason_for(error))
    return Outcome(
        name, "done", " ".join([result.finding, *(f"Warning: {w}" for w in result.warnings)])
    )


def _earlier(
    session: Session, analysis: Analysis[...], request: Request, optional: bool
) -> Outcome | None:
    name = request.result_name
    stored = session.results.labels().get(name)
    if stored is None:
        return None
    wanted = plain(analysis.parameters.complete(request.parameters))
    changed = [k for k, v in wanted.items() if str(stored.parameters.get(k, v)) != str(v)]
    changed += provenance.mismatches(session.reader, stored)
    if stored.analysis != analysis.name:
        changed.append("analysis")
    if stored.stale:
        return Outcome(name, "failed", f"It is stored but stale. {stored.stale} Pass --overwrite.")
    if not changed and (why := why_superseded(stored)):
        return Outcome(name, "skipped", f"It is stored but superseded. {why} Pass --overwrite.")
    if not changed:
        return Outcome(name, "skipped", "Already done with the same parameters.")
    detail = f"Already stored, with another {listing(changed)}. Pass --overwrite to replace it"
    return (
        Outcome(name, "skipped", f"{detail}.")
        if optional
        else Outcome(name, "failed", f"{detail}, or --name to keep both.")
    )
