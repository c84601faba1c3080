"""The files that stand beside a file while it is replaced, and what may be removed of them.

Before a file is replaced it gets a second, visible name, its *spare*::

    session.nwb.before-<the new version's mark><the old version's stamp><a random tag>

The name holds all that is needed to decide, from the disk alone, whether the spare may go. So one
routine serves a run that succeeded, one that met an error, and the run after one that was killed.
"""

import filecmp
import os
import re
import secrets
import unicodedata
from contextlib import suppress
from datetime import datetime
from hashlib import sha256
from io import FileIO
from pathlib import Path

from nwb_explore.messages import say

from . import disk
from .locks import beside, short_name

SPARE = re.compile(
    r"(?P<owner>.+)\.before-(?P<mark>[0-9a-f]{10})(?P<stamp>[0-9a-f]{10})[0-9a-f]{4}", re.DOTALL
)
_HIDDEN = re.compile(r"\.(?P<owner>.+)\.[0-9a-f]{8}\.(partial\.nwb|discarded)", re.DOTALL)
_SAMPLED = 1 << 20  # bytes at each end of a file


def mark_of(path: Path) -> str:
    """Tell a file from others by its size and both its ends."""
    with FileIO(path) as file:
        size = disk.size_of(file)
        head = disk.read_at(file, 0, _SAMPLED)
        tail = disk.read_at(file, max(size - _SAMPLED, len(head)), _SAMPLED)
    return sha256(b"%d %b%b" % (size, head, tail)).hexdigest()[:10]


def stamp_of(path: Path) -> str | None:
    """A file's mark with its time, which changes with any write. None if there is no file."""
    try:
        mark = mark_of(path)  # opening the file makes a network client look afresh
        return sha256(f"{mark} {path.stat().st_mtime_ns}".encode()).hexdigest()[:10]
    except FileNotFoundError:
        return None


def scratch_name(target: Path) -> Path:
    """A name that no other writer has, even where locks do not reach from machine to machine."""
    return beside(target, f"{secrets.token_hex(4)}.partial.nwb")  # pynwb goes by the suffix


def spare_name(target: Path, new_mark: str, old_stamp: str) -> Path:
    tag = secrets.token_hex(2)
    return target.with_name(f"{short_name(target)}.before-{new_mark}{old_stamp}{tag}")


def spares_of(target: Path) -> list[Path]:
    """A file's spares, newest first. There are none unless it is being written, or was cut off."""
    times = {}
    for spare in _beside(target, SPARE):
        with suppress(FileNotFoundError):  # on SMB, a removed file is listed until it is closed
            times[spare] = spare.stat().st_mtime
    return sorted(times, key=times.__getitem__, reverse=True)


def as_spelled(target: Path) -> Path:
    """A file's own name, where the file system would also answer to another case of it."""
    alike = [name for name in _names_in(target.parent) if _fold(name) == _fold(target.name)]
    is_misspelled = alike and target.name not in alike and disk.exists(target)
    return target.with_name(alike[0]) if is_misspelled else target


def clear_leftovers(target: Path) -> None:
    """Settle all that earlier writers left. Only the file's sole writer may call this."""
    found = spares_of(target)
    for hidden in _beside(target, _HIDDEN):  # first, so that none can be renamed in meanwhile
        with suppress(OSError):
            hidden.unlink()
    for spare in found:
        settle(spare, target)
    if disk.exists(target):
        released = beside(target, "partial.nwb")  # the names that release 0.1.0 used
        for hidden in (released, beside(released, "lock"), beside(released, "partial.nwb")):
            if disk.exists(hidden):
                hidden.unlink()


def settle(spare: Path, target: Path) -> None:
    """Put a spare back if its file is missing, remove it if it is seen to be needless, or keep it.

    If this raises, the spare's data is still there.
    """
    if stamp_of(spare) is None:
        return
    if not disk.exists(target):
        move(spare, target)
        say(f"{target} was put back as it was before a write that did not finish.")
    elif _is_replaced(spare, target) or _is_duplicate(spare, target):
        _discard(spare, target)
    else:
        keep(spare, target)


def keep(version: Path, target: Path) -> None:
    """Give a version that may hold someone's work a name that nothing removes."""
    tag = f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    kept = target.with_name(f"{short_name(target)}.kept-{tag}")
    move(version, kept)
    say(
        f"A write of {target} did not finish, and something else has changed the file too. The "
        f"other version is kept as {kept}; compare the two before you delete it."
    )


def move(source: Path, target: Path, mark: str | None = None) -> None:
    """Rename, and judge by the outcome: a server may do the work and lose the reply."""
    mark = mark or mark_of(source)
    try:
        disk.rename(source, target)
    except OSError:
        if disk.exists(source) or not disk.exists(target):
            raise
    if disk.exists(source):
        raise OSError(f"{source.name} is still there after it was renamed")
    if mark_of(target) != mark:
        raise OSError(f"{target.name} does not read back as it was written")


def _is_replaced(spare: Path, target: Path) -> bool:
    """Whether the new version is in place, and nobody has written to the old one since."""
    named = SPARE.fullmatch(spare.name)
    return (
        named is not None
        and mark_of(target) == named["mark"]
        and stamp_of(target) != named["stamp"]
        and stamp_of(spare) == named["stamp"]
    )


def _is_duplicate(spare: Path, target: Path) -> bool:
    if spare.stat().st_nlink > 1 and spare.stat().st_ino and spare.samefile(target):
        return True
    filecmp.clear_cache()
    return filecmp.cmp(spare, target, shallow=False)


def _discard(spare: Path, target: Path) -> None:
    """Hide a spare, then remove it. On SMB, a removed file stays in view while it is being read."""
    hidden = beside(target, f"{secrets.token_hex(4)}.discarded")
    with suppress(OSError):
        disk.rename(spare, hidden)
    spare.unlink(missing_ok=True)
    hidden.unlink(missing_ok=True)


def _beside(target: Path, pattern: re.Pattern[str]) -> list[Path]:
    """The files with such a name that belong to this one, by the file system's idea of a name."""
    own, found = short_name(target), []
    for name in _names_in(target.parent):
        if (match := pattern.fullmatch(name)) and _fold(match["owner"]) == _fold(own):
            respelled = target.with_name(name.replace(match["owner"], own, 1))
            if match["owner"] == own or disk.exists(respelled):
                found.append(target.with_name(name))
    return found


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each name is slow in a large folder)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
