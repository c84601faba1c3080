"""Find the NWB files among files and folders."""

from collections.abc import Iterable
from pathlib import Path

from nwb_explore.errors import InputError
from nwb_explore.storage.writing.locks import is_short_name
from nwb_explore.storage.writing.refusals import real_path
from nwb_explore.storage.writing.spares import SPARE
from nwb_explore.storage.writing.transaction import exists

from .resolve import is_remote


def local_files(given: Iterable[str]) -> list[Path]:
    """List each file once. A folder stands for the visible ``*.nwb`` at any depth inside it."""
    files: dict[Path, Path] = {}
    faults = []
    for name in given:
        path = Path(name)
        if is_remote(name):
            faults.append("An address was given, but this takes local files. Download it first.")
        elif path.is_dir():
            inside = _files_inside(path)
            if not inside:
                faults.append(f"The folder {name} holds no .nwb file.")
            files.update((real_path(file), file) for file in inside)
        elif exists(path) and path.is_file():
            files[real_path(path)] = path
        else:
            faults.append(f"{name}: there is no such file or folder.")
    if faults or not files:
        raise InputError(*(faults or ["Name at least one NWB file, or a folder of them."]))
    return list(files.values())


def _files_inside(folder: Path) -> list[Path]:
    """A file that is being saved, or whose save was cut off, may be there only as its spare."""
    found = set()
    for entry in folder.rglob("*"):
        if any(part.startswith(".") for part in entry.relative_to(folder).parts):
            continue
        if spare := SPARE.fullmatch(entry.name):
            if is_short_name(spare["owner"]):
                raise InputError(
                    f"{entry} stands for a file with a long name, whose save did not finish. Run "
                    "`nwb-explore show` with that file's name to put it back."
                )
            if spare["owner"].endswith(".nwb") and exists(entry.with_name(spare["owner"])):
                found.add(entry.with_name(spare["owner"]))
        elif entry.match("*.nwb") and not entry.is_dir():
            found.add(entry)
    return sorted(found)
