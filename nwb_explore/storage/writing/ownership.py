"""A new file belongs to whoever made it. See that replacing a file takes it away from nobody."""

import errno
import os
import shutil
import stat
import struct
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from nwb_explore.errors import InputError

_ACL = "system.posix_acl_access"
_ACL_HEADER, _ACL_ENTRY = 4, struct.Struct("<HHI")  # from linux/posix_acl_xattr.h
_NAMED_USER, _OWN_GROUP, _NAMED_GROUP = 0x02, 0x04, 0x08
_NO_MODES = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS)  # as on FAT and some shares
_GROUP_USES = stat.S_IRGRP | stat.S_IWGRP
_ANYONE_USES = stat.S_IROTH | stat.S_IWOTH
_REMEDY = "Ask them to run this, or write elsewhere (--out DIR for results)."


def check_replaceable(path: Path, target: Path) -> None:
    """Refuse, before any work is spent, to replace a file that someone would then lose."""
    if sys.platform == "win32":
        return
    old, folder, me = target.stat(), target.parent.stat(), os.geteuid()
    if folder.st_mode & stat.S_ISVTX and me not in (0, old.st_uid, folder.st_uid):
        raise InputError(
            f"{path} belongs to {_user(old.st_uid)}, and its folder is sticky, which lets only a "
            f"file's owner replace it. {_REMEDY}"
        )
    if old.st_uid == me and old.st_gid in (os.getegid(), *os.getgroups()):
        return
    # A share may show one owner for every file, and deny root. Only a trial can tell.
    with tempfile.NamedTemporaryFile(dir=target.parent, prefix=".owner-") as trial:
        _copy_owner(target, Path(trial.name))
        _check_access_is_kept(path, target, Path(trial.name))


def pass_on(path: Path, target: Path, new: Path) -> None:
    """Give a new file the owner, mode and access lists of the one that it will replace."""
    _copy_owner(target, new)
    if _acl(new) and not _acl(target) and sys.platform == "linux":
        os.removexattr(new, _ACL)  # the folder's default, which the old file did without
    try:
        shutil.copystat(target, new)
        os.utime(new)
    except OSError as error:
        if error.errno not in _NO_MODES:
            raise
    _check_access_is_kept(path, target, new)
    if _acl(new) != _acl(target):
        raise InputError(
            f"{path} has an access list that could not be given to its new version, so it was not "
            "replaced. Write elsewhere (--out DIR for results)."
        )


def _copy_owner(source: Path, new: Path) -> None:
    if sys.platform != "win32":
        status = source.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)


def _check_access_is_kept(path: Path, target: Path, new: Path) -> None:
    old, now = target.stat(), new.stat()
    if now.st_uid != old.st_uid and not _is_shared_with_its_owner(target):
        raise InputError(
            f"{path} belongs to {_user(old.st_uid)}. Saving would make you its owner, and take "
            f"their access away. {_REMEDY}"
        )
    group_is_special = (old.st_mode >> 3) & 0o6 != old.st_mode & 0o6
    if now.st_gid != old.st_gid and group_is_special:
        raise InputError(
            f"{path} is shared with group {old.st_gid}, which you are not in, and saving would "
            "take that group's access away. Ask a member to run this, or write elsewhere "
            "(--out DIR for results)."
        )


def _is_shared_with_its_owner(path: Path) -> bool:
    """Whether a file's owner could still read and write it if it were someone else's."""
    status = path.stat()
    if status.st_mode & _GROUP_USES != _GROUP_USES:  # with an access list, its ceiling
        return False
    entries = list(_ACL_ENTRY.iter_unpack(_acl(path)[_ACL_HEADER:]))
    if not entries:
        is_open_to_all = status.st_mode & _ANYONE_USES == _ANYONE_USES
        return is_open_to_all or _owner_is_in(status, status.st_gid)
    for kind, rights, who in entries:  # in the order in which the kernel tries them
        may_use = rights & _ANYONE_USES == _ANYONE_USES
        if kind == _NAMED_USER and who == status.st_uid:
            return may_use
        group = {_OWN_GROUP: status.st_gid, _NAMED_GROUP: who}.get(kind)
        if may_use and group is not None and _owner_is_in(status, group):
            return True
    return False


def _owner_is_in(file: os.stat_result, group: int) -> bool:
    """A user whom this machine does not know is taken to be in their own file's group alone."""
    if sys.platform != "win32":
        import pwd

        with suppress(KeyError):
            owner = pwd.getpwuid(file.st_uid)
            return file.st_uid == 0 or group in os.getgrouplist(owner.pw_name, owner.pw_gid)
    return group == file.st_gid


def _user(number: int) -> str:
    if sys.platform != "win32":
        import pwd

        with suppress(KeyError):
            return pwd.getpwuid(number).pw_name
    return f"user {number}"


def _acl(path: Path) -> bytes:
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _ACL)
    return b""
