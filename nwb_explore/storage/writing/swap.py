"""Put a finished file in another's place, without trusting any call to do what it says.

A rename onto an existing name is atomic on local disks and NFS, so there the old file's spare is a
hard link, and the real name stays. An SMB client may delete the target and then fail. So there, and
on any file system that is not known, the old file is renamed aside first.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nwb_explore.errors import InputError

from . import disk, filesystems, spares


def swap(new: Path, target: Path, old_stamp: str, check_old: Callable[[Path], None]) -> None:
    """Give ``new`` the name of the file ``target``, or else raise with that file put back.

    ``check_old`` sees the old file when no program can open it by its name any more, and may still
    call the swap off by raising. Whatever cannot be tidied is left for the next run.
    """
    mark = spares.mark_of(new)
    spare = spares.spare_name(target, mark, old_stamp)
    try:
        _set_aside(target, spare)
        try:
            spares.move(new, target, mark)
            check_old(spare)
        except (InputError, OSError):
            _take_back(new, target, spare, mark)
            raise
    finally:
        with suppress(OSError):
            spares.settle(spare, target)


def _set_aside(target: Path, spare: Path) -> None:
    if filesystems.renames_atomically(target):
        with suppress(OSError):  # not every folder allows hard links
            os.link(target, spare)
        if disk.exists(spare):
            disk.sync_folder(target.parent)
            if spares.mark_of(spare) != spares.mark_of(target):
                raise OSError(f"{spare.name} does not read back as the file that it stands for")
            return
    spares.move(target, spare)


def _take_back(new: Path, target: Path, spare: Path, mark: str) -> None:
    """Make room for the old file, if the new one got as far as its name."""
    if not disk.exists(spare) or not disk.exists(target) or disk.exists(new):
        return
    if spares.mark_of(target) == mark:
        disk.rename(target, new)
    else:
        spares.keep(target, target)
