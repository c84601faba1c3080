"""What can be relied on where a file is kept. Of a file system that is not known, nothing."""

import os
import re
from pathlib import Path

_LOCAL = {"btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}
_NFS = {"nfs", "nfs4"}


def is_local(path: Path) -> bool:
    """Whether this machine's kernel knows of every program that has the file open."""
    return kind_of(path) in _LOCAL


def renames_atomically(path: Path) -> bool:
    """Whether a rename onto the file replaces it in one step."""
    return kind_of(path) in _LOCAL | _NFS


def kind_of(path: Path) -> str:
    """The name that Linux has for a file's file system, such as ext4 or cifs; otherwise empty."""
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            about = Path(f"/proc/self/fdinfo/{folder}").read_text()
        finally:
            os.close(folder)
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace")
    except OSError:
        return ""
    mount = re.search(r"^mnt_id:\s*(\d+)", about, re.MULTILINE)
    line = mount and re.search(rf"^{mount[1]} .* - (\S+) ", mounts, re.MULTILINE)
    return line[1] if line else ""
