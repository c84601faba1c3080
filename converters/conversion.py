"""Carry out a recipe."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pynwb import NWBFile

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.extension import ConversionRecord, write_nwbfile
from nwb_explore.messages import progress, say
from nwb_explore.storage.writing.transaction import create, exists

from .behavior import add_behavior, behavior_module
from .plan import FilePlan, input_paths, plan_files
from .recipe import LoadedRecipe, load_recipe
from .spikes import add_units

_MOST_NOTES_SAID = 40


def convert(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Turn a lab's files into NWB, as a recipe describes them.

    Everything is read and checked before anything is written. Whatever is filled in, respelled,
    reordered or left out is said, and stored in the file.

    Parameters
    ----------
    recipe
        A YAML file, whose paths start from its own folder, or a dictionary of the same.
    out
        The NWB file to write; a folder when the recipe has ``split_by``.
    overwrite
        Replace files that exist.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> from nwb_explore.simulate import simulator
    >>> recipe = simulator("bandit")(n_trials=50, n_units=2).write(Path("lab"))
    >>> [path.name for path in convert(recipe, "day1.nwb")]
    ['day1.nwb']
    """
    loaded, out = load_recipe(recipe), Path(out)
    split = bool(loaded.recipe.trials and loaded.recipe.trials.split_by)
    try:
        _check_place(out, folder=split)
        if not split:
            _check_targets([out], loaded, overwrite=overwrite)
        plans = plan_files(loaded)
        paths = [out / plan.name if split else out for plan in plans]
        _check_targets(paths, loaded, overwrite=overwrite)
        _say_notes(plans)
        for plan, path in progress(list(zip(plans, paths, strict=True)), "Writing files"):
            nwbfile = _build(plan, loaded)
            with create(path, overwrite=overwrite) as scratch:
                write_nwbfile(nwbfile, scratch)
    except OSError as error:
        raise InputError(f"{error.filename or out}: {error.strerror or error}.") from error
    say(f"Wrote {counted(len(paths), 'file') + ' in ' if split else ''}{out}: {_contents(plans)}.")
    return paths


def _check_place(out: Path, *, folder: bool) -> None:
    if folder and (out.suffix == ".nwb" or (out.exists() and not out.is_dir())):
        raise InputError(f"{out}: with split_by each group gets its own file, so name a folder.")
    if not folder and out.is_dir():
        raise InputError(f"{out} is a folder. Name the file to write, such as {out}/session.nwb.")


def _check_targets(paths: Sequence[Path], loaded: LoadedRecipe, *, overwrite: bool) -> None:
    existing = [path for path in paths if exists(path)]
    inputs = [path for path in input_paths(loaded) if os.path.exists(path)]  # noqa: PTH110
    for path in existing:
        if not path.is_file() or any(map(path.samefile, inputs)):
            raise InputError(f"{path} is one of the inputs, or no ordinary file. Name another.")
    if existing and not overwrite:
        raise InputError(
            f"{listing(existing, 3)} already exist{'s' if len(existing) == 1 else ''}. Name "
            "another place, or pass --overwrite to replace the data and any results there."
        )


def _say_notes(plans: Sequence[FilePlan]) -> None:
    """Say each note once, with the files it concerns unless that is all of them."""
    counts = Counter(note for plan in plans for note in dict.fromkeys(plan.notes))
    first = {note: plan.name for plan in reversed(plans) for note in plan.notes}
    common_first = sorted(counts.items(), key=lambda item: item[1] < len(plans))
    for note, n in common_first[:_MOST_NOTES_SAID]:
        say(note if n == len(plans) else f"{first[note] if n == 1 else f'{n} files'}: {note}")
    if len(counts) > _MOST_NOTES_SAID:
        say(f"{len(counts) - _MOST_NOTES_SAID} more notes are stored under /general/conversion.")


def _build(plan: FilePlan, loaded: LoadedRecipe) -> NWBFile:
    nwbfile = plan.metadata.new_file()
    if plan.recording is not None:
        add_behavior(nwbfile, plan.recording, loaded.recipe.task)
    for signal in plan.signals:
        behavior_module(nwbfile).add(signal.container())
    if plan.probes:
        add_units(nwbfile, plan.probes)
    if plan.clock is not None:
        plan.clock.store(nwbfile)
    # The file will be shared, and the folders of the machine that made it are nobody's business.
    folder = f"{loaded.base}{os.sep}" if loaded.base.name else None
    notes = [note.replace(folder, "") if folder else note for note in dict.fromkeys(plan.notes)]
    notes = [note.replace("\0", "") for note in notes]
    nwbfile.add_lab_meta_data(ConversionRecord(recipe=loaded.text, notes=notes or None))
    return nwbfile


def _contents(plans: Sequence[FilePlan]) -> str:
    probes = plans[0].probes
    n_trials = sum(len(plan.recording.positions) for plan in plans if plan.recording)
    parts = [counted(n_trials, "trial")] if n_trials else []
    if probes:
        parts.append(counted(sum(len(probe.counts) for probe in probes), "unit"))
        parts.append(counted(sum(len(probe.spike_times) for probe in probes), "spike"))
    return ", ".join([*parts, *(signal.entry.name for signal in plans[0].signals)])
