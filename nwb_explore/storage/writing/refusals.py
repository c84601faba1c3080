"""Why a local file cannot be read or written, in words that say what to do."""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

from nwb_explore.errors import InputError
from nwb_explore.storage.reading.diagnosis import system_code

_ELSEWHERE = "or write elsewhere (--out DIR for results)"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_DENIED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY, errno.EROFS)


def real_path(path: Path) -> Path:
    """Follow symbolic links, so that writing changes the file and leaves the link."""
    return Path(os.path.realpath(path))


def check_readable(path: Path) -> None:
    """Refuse what is not a file."""
    if path.is_file():
        return
    if path.is_symlink() and not path.exists():
        remedy = 'Run "datalad get" on it.' if _is_annexed(path) else "Mend or remove the link."
        raise InputError(f"{path} is a link to {path.readlink()}, which is not there. {remedy}")
    kind = "a folder" if path.is_dir() else "a device or a pipe"
    raise InputError(
        f"{path} is {kind}, not a file." if path.exists() else f"{path} does not exist."
    )


def check_writable(path: Path) -> None:
    """Refuse a file that its owner has protected, before any work is spent on it.

    A rename would get round a read-only file, and root round anything, so the mode is honored too.
    The file and its folder need not exist yet.
    """
    if _is_annexed(path):
        raise InputError(
            f"{path} is a link into a DataLad or git-annex store, whose contents must never "
            f'change. Run "datalad unlock" on it first, {_ELSEWHERE}.'
        )
    target = real_path(path)
    folder = next(parent for parent in (*target.parents, target) if os.path.lexists(parent))
    if not folder.is_dir():
        raise InputError(f"{path} cannot be written, because {folder} is not a folder.")
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(target.lstat().st_mode):
            check_readable(path)
        if _is_read_only(target):
            raise InputError(f"{path} is read-only. Make it writable, {_ELSEWHERE}.")
    if _is_read_only(folder):
        raise InputError(f"{path} is in a read-only folder. Make {folder} writable, {_ELSEWHERE}.")


def write_refusal(path: Path, error: Exception, outcome: str) -> InputError:
    """Turn the system's refusal into advice. ``outcome`` says what was then found on the disk."""
    code = system_code(error)
    reason = os.strerror(code) if code else str(error)
    if code in _FULL:
        remedy = "A save needs room for a second copy of the file. Free some space"
    elif code in _DENIED:
        remedy = "Check your rights to it and its folder, and that no other program holds it"
    else:
        remedy = "Check the disk or the connection to the server, and try again"
    return InputError(f"{path} could not be written ({reason}); {outcome}. {remedy}, {_ELSEWHERE}.")


def _is_annexed(path: Path) -> bool:
    return "/annex/objects/" in real_path(path).as_posix()


def _is_read_only(path: Path) -> bool:
    anyone = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    if os.name == "nt" and path.is_dir():  # where the flag on a folder means something else
        return False
    return not (path.stat().st_mode & anyone and os.access(path, os.W_OK))
