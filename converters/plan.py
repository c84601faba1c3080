"""Read and check everything that a recipe names, and decide what each file will hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nwb_explore.errors import InputError, counted, listing, options
from nwb_explore.tasks import TASKS, cells
from nwb_explore.tasks.layouts.layout import EVENT_TABLES
from nwb_explore.tasks.mapping.lab_table import Faults, LabTable
from nwb_explore.tasks.mapping.recordings import MappedRecording, map_tables

from .behavior import label_columns, make_storable
from .clocks import ClockFit, check_overlap, coverage_notes, fit_clock
from .metadata import PLACEHOLDER, Metadata, placeholders, settle_metadata
from .names import file_names, identifiers
from .recipe import EventsFile, LoadedRecipe, TrialsFile, unconfirmed
from .series import SeriesTable, Signal, check_series_names
from .spikes import Probe, load_probes, spike_range
from .tables import read_table

MAX_FILES = 20_000


@dataclass
class FilePlan:
    """One NWB file, checked and ready to be written."""

    metadata: Metadata
    recording: MappedRecording | None
    notes: list[str]
    signals: list[Signal] = field(default_factory=list)
    probes: Sequence[Probe] = ()
    clock: ClockFit | None = None
    name: str = ""


def plan_files(loaded: LoadedRecipe) -> list[FilePlan]:
    """Plan a recipe's files, or raise every fault in its input."""
    recipe, faults, notes = loaded.recipe, Faults(), list[str]()
    split_by = recipe.trials.split_by if recipe.trials else []
    clock, probes = None, []
    with faults.gathered():
        probes = load_probes(recipe.spikes, loaded.base)
    if recipe.sync:
        with faults.gathered():
            clock = fit_clock(
                recipe.sync,
                loaded.base,
                (recipe.trials and recipe.trials.time_unit) or "s",
                spikes=spike_range(probes) if probes else None,
                sampling_frequencies=[p.sampling_frequency for p in probes if p.sampling_frequency],
            )
    recordings: list[MappedRecording | None] = [None]
    trials = None
    if recipe.trials:
        with faults.gathered():
            sources = _read_tables(loaded, notes)
            recordings = list(
                map_tables(
                    sources, recipe, split_by=split_by, order_by=recipe.trials.order_by, clock=clock
                )
            )
            trials = sources["trials"]
    faults += check_series_names(recipe.series, loaded.origin)
    series = []
    for entry in recipe.series:
        with faults.gathered():
            series.append(SeriesTable(entry, loaded, split_by))
            notes += series[-1].notes
    notes += [note for part in (*probes, clock) if part for note in part.notes]

    plans = []
    # If the trials could not be read, placeholders cannot be judged.
    if trials is not None or not recipe.trials or not placeholders(recipe.session, recipe.subject):
        for recording in recordings:
            with faults.gathered():
                values = _placeholder_values(loaded, trials, recording)
                metadata = settle_metadata(recipe.session, recipe.subject, values, loaded.origin)
                plans.append(FilePlan(metadata, recording, [*metadata.notes, *notes]))
    faults += _check_sharing(loaded, len(recordings), series)
    faults.raise_any()

    reminder = []
    if guesses := unconfirmed(loaded.text):
        reminder.append(
            f"CHECK: these guesses in {loaded.origin} were used unconfirmed: {'; '.join(guesses)}. "
            "Mend any that is wrong, and delete the CHECK of the others."
        )
    for plan in plans:
        plan.probes, plan.clock = probes, clock
        with faults.gathered():
            _complete(plan, series, recipe.task)
        plan.notes += reminder
    faults.raise_any()
    _name(plans)
    return plans


def input_paths(loaded: LoadedRecipe) -> list[Path]:
    """Every file and folder that a recipe reads."""
    recipe = loaded.recipe
    tables = filter(None, (recipe.trials, *recipe.events.values(), *recipe.series))
    given = [table.file for table in tables] + [source.path for source in recipe.spikes]
    given += [recipe.sync.behavior.file, recipe.sync.ephys.file] if recipe.sync else []
    return [Path(loaded.origin), *map(loaded.path, given)]


def _read_tables(loaded: LoadedRecipe, notes: list[str]) -> dict[str, LabTable]:
    recipe, sources, faults = loaded.recipe, {}, Faults()
    assert recipe.trials is not None
    sections: dict[str, TrialsFile | EventsFile] = {"trials": recipe.trials, **recipe.events}
    for key, section in sections.items():
        roles = TASKS[recipe.task].roles if key == "trials" else EVENT_TABLES[key].roles
        expected = [name for names in section.columns.values() for name in names]
        expected += [r.name for r in roles if r.required and r.name not in section.columns]
        expected += [*section.where, *section.exclude, *section.times, *recipe.trials.split_by]
        labels = [*recipe.trials.split_by, *label_columns(section, key, recipe.task)]
        path = loaded.path(section.file)
        with faults.gathered():
            frame, said = read_table(path, section, expected=expected, labels=labels)
            sources[key] = LabTable(frame, section, str(path), key)
            notes += said
    faults.raise_any()
    return sources


def _placeholder_values(
    loaded: LoadedRecipe, trials: LabTable | None, recording: MappedRecording | None
) -> dict[str, str]:
    """A placeholder stands for any column that has one value in the recording."""
    recipe, values = loaded.recipe, {}
    ids = f"{recipe.session.id} {recipe.subject and recipe.subject.id}"
    for given in sorted(placeholders(recipe.session, recipe.subject)):
        name = trials.find(given) if trials else None
        if trials is None or recording is None or name is None:
            # In a description, braces may just be braces.
            if given in PLACEHOLDER.findall(ids):
                raise InputError(
                    f'{loaded.origin}: "{{{given}}}" in an id is not a column of the trials. '
                    + options(given, trials.columns if trials else ())
                )
            continue
        words = [w for w in cells.distinct(trials.columns[name][recording.positions])[0] if w]
        if len(words) > 1:
            raise InputError(
                f'{loaded.origin}: "{{{given}}}" stands for one value, but within one file that '
                "column holds several. Add it to trials.split_by."
            )
        values[given] = "".join(words)
    return values


def _check_sharing(loaded: LoadedRecipe, n_files: int, series: Sequence[SeriesTable]) -> list[str]:
    recipe = loaded.recipe
    if n_files == 1 or recipe.trials is None:
        return []
    made = f"{loaded.origin}: trials.split_by makes {counted(n_files, 'file')}"
    faults = []
    if n_files > MAX_FILES:
        faults.append(f"{made}, over the limit of {MAX_FILES:,}. Check the column that it names.")
    if recipe.spikes or recipe.sync:
        faults.append(
            f"{made}, but spikes and sync belong to one recording. Write a recipe for each, and "
            "pick its trials with trials.where."
        )
    return faults + [
        f"{made}, but {table.source.origin} lacks {listing(lacking)}, so its samples cannot be "
        "shared out. Add that column."
        for table in series
        if (lacking := [name for name in recipe.trials.split_by if name not in table.groups])
    ]


def _complete(plan: FilePlan, series: Sequence[SeriesTable], task: str) -> None:
    """Add what depends on the recording's own trials, and check that it is on their clock."""
    recording, span, faults = plan.recording, None, Faults()
    if recording is not None:
        make_storable(recording, task)
        plan.notes += recording.behavior.notes
        if not recording.behavior.ordinal:
            starts, stops = recording.behavior.trials[["start_time", "stop_time"]].to_numpy().T
            span = float(starts.min()), float(stops.max())
            ranges = {probe.name: spike_range([probe]) for probe in plan.probes}
            plan.notes += coverage_notes(starts, stops, ranges)
    if span and plan.probes:
        faults += check_overlap(span, spike_range(plan.probes))
    for table in series:
        with faults.gathered():
            signal, notes = table.signal(recording.group if recording else {}, span, plan.clock)
            plan.signals += [signal] if signal else []
            plan.notes += notes
    faults.raise_any()


def _name(plans: Sequence[FilePlan]) -> None:
    """Take the slashes out of the ids, and give each file a name of its own."""
    for part in ("subject", "session"):
        given = [getattr(plan.metadata, part).id or "" for plan in plans]
        for plan, old, new in zip(plans, given, identifiers(given), strict=True):
            if new != old:
                section = getattr(plan.metadata, part)
                setattr(plan.metadata, part, section.model_copy(update={"id": new}))
                plan.notes.append(f'DANDI allows no slash in {part}.id, so "{old}" is "{new}".')
    ids = [(plan.metadata.subject.id, plan.metadata.session.id) for plan in plans]
    groups = [tuple(plan.recording.group.values()) if plan.recording else () for plan in plans]
    shared = len(set(ids)) < len(ids)
    for plan, name in zip(plans, file_names(ids, groups), strict=True):
        plan.name = name
        if shared and plan.recording:
            plan.notes.append(
                "Several files have the same subject.id and session.id. Put "
                f"{listing(f'{{{name}}}' for name in plan.recording.group)} in one of them."
            )
