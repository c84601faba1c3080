"""Put a finished file in another's place, without trusting any call to do what it says.

The old file first gets a second, visible name, its *spare*::

    session.nwb.before-<the new file's mark><a random tag>

The spare is removed only once the new file has been read back under the real name. Each decision is
made from what is then on the disk, by `settle`, which serves a run that succeeded, one that met an
error, and the run after one that was killed.

A rename onto an existing name is atomic on local disks and NFS, so there the spare is a hard link
and the real name never goes missing. An SMB client may delete the target and then fail. So there,
and on any file system that is not known, the old file is renamed aside first.
"""

import filecmp
import os
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from hashlib import sha256
from io import FileIO
from pathlib import Path

from nwb_explore.errors import InputError
from nwb_explore.messages import say

from . import disk, filesystems
from .locks import beside, short_name

DISCARDED = "discarded"  # the suffix of a spare on its way out

_SPARE = re.compile(r"(?P<owner>.+)\.before-(?P<mark>[0-9a-f]{12})[0-9a-f]{4}", re.DOTALL)
_SAMPLED = 1 << 20  # bytes at each end of a file


def mark_of(path: Path) -> str:
    """Tell one version of a file from another, by its size and both its ends."""
    with FileIO(path) as file:
        size = disk.size_of(file)
        head = disk.read_at(file, 0, _SAMPLED)
        tail = disk.read_at(file, max(size - _SAMPLED, len(head)), _SAMPLED)
    return sha256(b"%d %b%b" % (size, head, tail)).hexdigest()[:12]


def swap(new: Path, target: Path, check_old: Callable[[Path], None]) -> None:
    """Give ``new`` the name ``target``, or raise. Either way, call `settle` afterwards.

    ``check_old`` sees the old file when no program can open it by its name any more, and may still
    call the swap off by raising.
    """
    mark = mark_of(new)
    if not disk.exists(target):
        _move(new, target, mark)
        return
    spare = target.with_name(f"{short_name(target)}.before-{mark}{secrets.token_hex(2)}")
    _set_aside(target, spare)
    try:
        _move(new, target, mark)
        check_old(spare)
    except (InputError, OSError):
        if disk.exists(spare) and disk.exists(target) and not disk.exists(new):
            disk.rename(target, new)  # which makes room for the old file to be put back
        raise


def settle(target: Path, new: Path) -> None:
    """Leave a whole file under ``target``, and remove each other copy that is seen to be needless.

    Only the file's sole writer may call this. If it raises, every copy is still there.
    """
    spares = spares_of(target)
    if spares and not disk.exists(target):
        _move(spares[0], target, mark_of(spares[0]))
        say(f"{target} was put back as it was before a write that did not finish.")
    for spare in spares_of(target):
        if _is_replaced(spare, target, new) or _is_duplicate(spare, target):
            _discard(spare, target)
        else:
            _keep(spare, target)
    new.unlink(missing_ok=True)


def spares_of(target: Path) -> list[Path]:
    """A file's spares, newest first. There are none unless it is being written, or was cut off."""
    spares = [
        spare for spare, owner in spares_in(target.parent).items() if owner == short_name(target)
    ]
    return sorted(spares, key=_modified, reverse=True)


def spares_in(folder: Path) -> dict[Path, str]:
    """Each spare in a folder, with the name of the file that it stands for."""
    try:
        names = os.listdir(folder)  # noqa: PTH208 (a Path for each name is slow in a large folder)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return {}
    matches = (_SPARE.fullmatch(name) for name in names if ".before-" in name)
    return {folder / match[0]: match["owner"] for match in matches if match}


def _set_aside(target: Path, spare: Path) -> None:
    mark = mark_of(target)
    if filesystems.renames_atomically(target):
        with suppress(OSError):  # not every folder allows hard links
            os.link(target, spare)
        if disk.exists(spare):
            disk.sync_folder(target.parent)
            _expect(spare, mark)
            return
    _move(target, spare, mark)


def _move(source: Path, target: Path, mark: str) -> None:
    """Rename, and judge by the outcome: a server may do the work and lose the reply."""
    try:
        disk.rename(source, target)
    except OSError:
        if disk.exists(source) or not disk.exists(target):
            raise
    if disk.exists(source):
        raise OSError(f"{source.name} is still there after it was renamed")
    _expect(target, mark)


def _expect(path: Path, mark: str) -> None:
    if mark_of(path) != mark:
        raise OSError(f"{path.name} does not read back as it was written")


def _is_replaced(spare: Path, target: Path, new: Path) -> bool:
    """Whether the file that was to take the spare's place has done so."""
    match = _SPARE.fullmatch(spare.name)
    return match is not None and match["mark"] == mark_of(target) and not disk.exists(new)


def _is_duplicate(spare: Path, target: Path) -> bool:
    if spare.stat().st_nlink > 1 and spare.stat().st_ino and spare.samefile(target):
        return True
    filecmp.clear_cache()
    return filecmp.cmp(spare, target, shallow=False)


def _discard(spare: Path, target: Path) -> None:
    """Hide a spare, then remove it. On SMB, a removed file stays in view while it is being read."""
    hidden = beside(target, DISCARDED)
    with suppress(OSError):
        hidden.unlink(missing_ok=True)
        if not disk.exists(hidden):
            disk.rename(spare, hidden)
    spare.unlink(missing_ok=True)
    hidden.unlink(missing_ok=True)


def _keep(spare: Path, target: Path) -> None:
    """The file under the real name is not the one that was to go there, so a person must choose."""
    tag = f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    kept = target.with_name(f"{short_name(target)}.kept-{tag}")
    _move(spare, kept, mark_of(spare))
    say(
        f"A write of {target} did not finish, and the file under that name has changed since. The "
        f"version from before that write is kept as {kept}; delete it if you do not need it."
    )


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:  # its writer is alive, and has just removed it
        return 0.0
