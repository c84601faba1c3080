"""The upload command."""

import os
import re
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from nwb_explore.archive.files import local_files
from nwb_explore.errors import InputError, counted
from nwb_explore.messages import printable, progress, say

from .validate import verdict

_PLANNED = {"add": "would be added", "replace": "would be replaced", "keep": "already there"}
_DONE = {"add": "added", "replace": "replaced", "keep": "already there"}


def upload(
    *files: str,
    dandiset: str,
    instance: str | None = None,
    dry_run: Annotated[bool, Parameter(negative=())] = False,
    overwrite: Annotated[bool, Parameter(negative=())] = False,
) -> int:
    """Check files, name them by DANDI's rules and upload them to a dandiset's draft.

    Nothing is sent unless every file is valid. The API key is read from the variable that the
    dandi client uses: DANDI_API_KEY for the main archive.

    Parameters
    ----------
    files
        NWB files, or folders of them. They are neither moved nor renamed.
    dandiset
        The six digits of a dandiset that you own.
    instance
        The archive's name (such as dandi-sandbox) or address. By default DANDI_INSTANCE, or the
        main archive, whose API key is read from DANDI_API_KEY.
    dry_run
        Say what would happen, and send nothing.
    overwrite
        Replace an asset that has the same path and other content.
    """
    paths = local_files(files)
    faults = [
        f"{path}: DANDI knows an NWB file by its ending. Rename it to end in .nwb."
        for path in paths
        if path.suffix != ".nwb"
    ]
    if not re.fullmatch(r"[0-9]{6}", dandiset):
        faults.append(f'--dandiset is "{dandiset}". Give its six digits, such as 000123.')
    if faults:
        raise InputError(*faults)

    names = _check_and_name(paths)
    if names is None:
        return 1
    instance = instance or os.environ.get("DANDI_INSTANCE") or "dandi"
    return _transfer(names, instance, dandiset, dry_run=dry_run, overwrite=overwrite)


def _check_and_name(paths: list[Path]) -> dict[Path, str] | None:
    """Give the files' paths in the dandiset, or None after reporting errors."""
    from nwb_explore.archive.check import inspect_file  # slow to import, and --help does without
    from nwb_explore.archive.naming import asset_paths

    metadata = {}
    for path in progress(paths, "Checking files"):
        found = inspect_file(path)
        if any(problem.severity == "error" for problem in found.problems):
            say(verdict(path, found.problems))
            continue
        metadata[path] = found.metadata
        if found.problems:
            say(f"{path} has {counted(len(found.problems), 'warning')}; validate lists each.")
        if found.metadata["external_file_objects"]:
            say(f"{path} refers to video or image files, which this does not upload.")
    if n_invalid := len(paths) - len(metadata):
        say(f"Nothing was uploaded: DANDI would refuse {counted(n_invalid, 'file')}.")
        return None
    return asset_paths(metadata)


def _transfer(
    names: dict[Path, str], instance: str, dandiset: str, *, dry_run: bool, overwrite: bool
) -> int:
    from nwb_explore.archive.upload import open_draft, plan, send
    from nwb_explore.storage.network.http import OfflineError, RemoteError

    def report(file: Path, outcome: str) -> None:
        print(printable(f"{file} -> {dandiset}/{names[file]}: {outcome}"), flush=True)

    try:
        with open_draft(instance, dandiset, writing=not dry_run) as draft:
            transfers = {
                file: plan(draft, file, names[file]) for file in progress(names, "Hashing")
            }
            actions = {file: transfer.action for file, transfer in transfers.items()}
            if not overwrite:
                _refuse_replacing({f: names[f] for f in names if actions[f] == "replace"}, dandiset)
            for file, action in actions.items():
                try:
                    if not dry_run and action != "keep":
                        send(draft, transfers[file])
                except RemoteError as error:
                    report(file, "failed")
                    say(f"{error}\nThe upload stopped. Run it again to send what is missing.")
                    return 1
                report(file, (_PLANNED if dry_run else _DONE)[action])
    except OfflineError as error:
        if not dry_run:
            raise
        # The checks and the names are worth having without a network.
        say(str(error))
        for file in names:
            report(file, "not compared with the archive")
    return 0


def _refuse_replacing(names: dict[Path, str], dandiset: str) -> None:
    if names:
        raise InputError(
            *(
                f"{file}: dandiset {dandiset} already has {name}, with other content. Nothing "
                "was uploaded. Pass --overwrite to replace it."
                for file, name in names.items()
            )
        )
