"""Find the NWB files among files and folders."""

from collections.abc import Iterable
from pathlib import Path

from nwb_explore.errors import InputError
from nwb_explore.storage.writing.swap import spares_in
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
            _put_back_files_set_aside(path)
            inside = [
                file
                for file in sorted(path.rglob("*.nwb"))
                if not file.is_dir()
                and not any(part.startswith(".") for part in file.relative_to(path).parts)
            ]
            if not inside:
                faults.append(f"The folder {name} holds no .nwb file.")
            files.update((file.resolve(), file) for file in inside)
        elif exists(path) and path.is_file():
            files[path.resolve()] = path
        else:
            faults.append(f"{name}: there is no such file or folder.")
    if faults or not files:
        raise InputError(*(faults or ["Name at least one NWB file, or a folder of them."]))
    return list(files.values())


def _put_back_files_set_aside(folder: Path) -> None:
    """A recording whose save was cut off may lack its name, and must not be passed over."""
    for holder in {spare.parent for spare in folder.rglob("*.before-*")}:
        for spare, name in spares_in(holder).items():
            if not exists(holder / name):
                raise InputError(f"{spare} was set aside by a write. Give it its name again.")
