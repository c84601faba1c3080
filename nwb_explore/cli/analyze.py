"""``nwb-explore analyze``: one subcommand for each analysis, made from its signature."""

import inspect
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import pandas as pd
from cyclopts import App, Group, Parameter

from nwb_explore.analyses.framework import registry
from nwb_explore.analyses.framework.parameters import POOLED, bare, plain
from nwb_explore.errors import InputError, listing
from nwb_explore.messages import say
from nwb_explore.storage.results.record import check_name
from nwb_explore.study.runs import ALL, Outcome, Request, run_across, run_many, run_one
from nwb_explore.study.sources import find_sources, layout_of
from nwb_explore.study.workers import Workers

from ._output import aligned

_DEFAULT_OUT = Path("results")


@Parameter(name="*", group="Options of every analysis")
@dataclass(frozen=True, kw_only=True)
class Common:
    """The options of every analysis.

    Parameters
    ----------
    name
        The result's name; by default, the analysis's.
    layout
        What the columns of someone else's file mean: a YAML file or a preset.
    out
        Leave the sources as they are, and put results in companion files in this folder.
    overwrite
        Replace a result of the same name. Results that used it are marked as stale.
    jobs
        Analyse this many files at once; -1 uses every core.
    scheduler
        Analyse the files on the Dask cluster at this address.
    """

    name: str | None = None
    layout: str | None = None
    out: Path | None = None
    overwrite: Annotated[bool, Parameter(negative=())] = False
    jobs: int = 1
    scheduler: str | None = None


Sources = Annotated[
    str, Parameter(name="SOURCE", help="NWB files, folders, or HTTP or DANDI addresses.")
]
Pool = Annotated[
    bool,
    Parameter(negative=(), help="Fit one model to all the sources; each stores its own result."),
]
Each = Annotated[
    bool,
    Parameter(negative=(), help="Analyse each source on its own, and not all of them together."),
]
UnusedSeed = Annotated[int, Parameter(help="Has no effect: nothing in this analysis is random.")]

analyze = App(
    name="analyze",
    help="Run an analysis and store its result.",
    usage="Usage: nwb-explore analyze NAME SOURCE... [OPTIONS]",
)


@analyze.command(name=ALL, group=Group("Every analysis", sort_key=-1))
def _all(*sources: Sources, seed: int = 0, common: Common = Common()) -> int:
    """Run every analysis that suits each file's task and data, with its defaults.

    Parameters
    ----------
    seed
        Seeds all that is random.
    """
    if common.name is not None:
        raise InputError("--name names one result, and `all` makes many. Leave it out.")
    return _run(ALL, sources, {"seed": seed}, common)


def _list_analyses() -> None:
    """Register each analysis under its family's heading, without importing it."""
    headings = {**registry.FAMILIES, "": "Plug-ins"}
    groups = {key: Group(title, sort_key=i) for i, (key, title) in enumerate(headings.items())}
    for name in registry.names():
        group = groups[registry.builtin_families().get(name, "")]
        analyze.command(
            f"{__name__}:{name}", name=name, help=registry.description(name), group=group
        )


_list_analyses()


def __getattr__(name: str) -> Callable[..., int]:
    """Build a subcommand when cyclopts asks for it, so that only that analysis is imported."""
    if name not in registry.names():
        raise AttributeError(name)
    try:
        analysis = registry.find(name)
    except InputError as error:
        return _broken(error)

    def command(
        *sources: str,
        common: Common = Common(),
        pool: bool = False,
        each: bool = False,
        **given: Any,
    ) -> int:
        parameters = analysis.parameters.complete(
            {k: v for k, v in given.items() if k in own or k != "seed"}
        )
        parameters.pop(POOLED, None)
        return _run(name, sources, plain(parameters), common, pool=pool, each=each)

    def keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
        )

    own = {key: p for key, p in analysis.parameters.declared.items() if key != POOLED}
    if taken := own.keys() & {*Common.__annotations__, "pool", "each", "common", "sources", "help"}:
        return _broken(
            InputError(
                f"{name} has parameters that every analysis has as options: "
                f"{listing(sorted(taken))}."
            )
        )
    parameters = [
        inspect.Parameter("sources", inspect.Parameter.VAR_POSITIONAL, annotation=Sources),
        *(keyword(key, _as_flag(p.annotation), p.default) for key, p in own.items()),
        *([] if "seed" in own else [keyword("seed", UnusedSeed, 0)]),
        *([keyword("pool", Pool, False)] if analysis.pooling else []),
        *([keyword("each", Each, False)] if analysis.across else []),
        keyword("common", Common, Common()),
    ]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    command.__doc__ = analysis.__doc__
    return command


def _as_flag(annotation: Any) -> Any:
    """Numbers can follow their flag in a row. Texts cannot, or they would swallow the sources."""
    annotation = _without_ranges(annotation)
    numbers = get_origin(annotation) in (Sequence, list, tuple) and get_args(annotation)[0] in (
        int,
        float,
    )
    if numbers and (len(get_args(annotation)) == 1 or ... in get_args(annotation)):
        return Annotated[annotation, Parameter(consume_multiple=True)]
    return annotation


def _without_ranges(annotation: Any) -> Any:
    """The analysis checks those. What a plug-in has told cyclopts is kept."""
    marks = getattr(annotation, "__metadata__", ())
    own = [mark for mark in marks if isinstance(mark, Parameter)]
    return Annotated[bare(annotation), *own] if own else bare(annotation)


def _broken(error: InputError) -> Callable[..., int]:
    def command(*arguments: Annotated[str, Parameter(allow_leading_hyphen=True)]) -> int:
        """This plug-in cannot be loaded; run it to see why."""
        raise error

    return command


def _run(
    name: str,
    given: Sequence[str],
    parameters: dict[str, Any],
    common: Common,
    *,
    pool: bool = False,
    each: bool = False,
) -> int:
    workers, layout = Workers(common.jobs, common.scheduler), layout_of(common.layout)
    if common.name is not None:
        check_name(common.name)
    sources, out = find_sources(given, common.out).without_companions(), common.out
    if out is None and sources.any_remote:
        out = _DEFAULT_OUT
        say(
            f"Results of remote files go to companions in {out}/. Choose another folder with --out."
        )
    plain_layout = layout.model_dump(mode="json", exclude_defaults=True) if layout else None
    request = Request(name, parameters, common.name, plain_layout, out, common.overwrite)
    if name != ALL and registry.find(name).across and len(sources.found) > 1 and not each:
        if common.jobs != 1 or common.scheduler:
            say(f"{name} is one run on all the sources. --jobs and --scheduler apply with --each.")
        result, where = run_across(request, sources.found, out or _DEFAULT_OUT)
    elif name == ALL or sources.many or workers.scheduler:
        outcomes = run_many(request, sources.found, workers, pool=pool)
        return _tally([source.label for source in sources.found], outcomes)
    else:
        result, where = run_one(request, sources.found[0], pool=pool)
    print(result)
    say(f'Saved "{result.name}" in {where}.')
    return 0


def _tally(files: Sequence[str], outcomes: Sequence[Sequence[Outcome]]) -> int:
    rows = [
        {
            "file": file,
            "result": each.result,
            "status": each.status,
            "detail": each.detail.removeprefix(f"{file}: "),
        }
        for file, own in zip(files, outcomes, strict=True)
        for each in own
    ]
    rows.sort(key=lambda row: ("done", "skipped", "failed").index(row["status"]))
    print(aligned(pd.DataFrame(rows)))
    sys.stdout.flush()
    counts = Counter(row["status"] for row in rows)
    say(f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed.")
    return int(counts["failed"] > 0)
