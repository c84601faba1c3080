"""A colleague saves into someone else's file."""

import os
import struct
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.small_files import add, is_alone, names

from nwb_explore.errors import InputError

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0, reason="acts as other users, which needs root"
)

OWNER, COLLEAGUE, LAB = 61001, 61002, 61000
ACL = "system.posix_acl_access"


def access_list(*, user, group=0):
    """Read and write for the owner and one more user, in the kernel's form."""
    nobody = 2**32 - 1
    entries = [(1, 6, nobody), (2, 6, user), (4, group, nobody), (16, 6, nobody), (32, 0, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


@contextmanager
def acting_as(user, groups=(LAB,)):
    before = os.getgroups()
    os.setgroups(groups)
    os.setresgid(user, user, 0)
    os.setresuid(user, user, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(0, 0, 0)
        os.setgroups(before)


@pytest.fixture
def theirs(path):
    """The owner's file, in a folder that anyone can write to."""
    add(path, "first")  # loads every module, which another user may not be able to read
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        shared = Path(folder, "a.nwb")
        shared.write_bytes(path.read_bytes())
        os.chown(shared, OWNER, LAB)
        yield shared


def test_a_private_file_is_not_taken_from_its_owner(theirs):
    os.setxattr(theirs, ACL, access_list(user=COLLEAGUE))
    with acting_as(COLLEAGUE), pytest.raises(InputError, match=r"make you its owner.*--out"):
        add(theirs)
    assert (theirs.stat().st_uid, names(theirs)) == (OWNER, {"first"})
    assert is_alone(theirs)


def test_the_owners_own_save_keeps_the_access_list(theirs):
    os.setxattr(theirs, ACL, access_list(user=COLLEAGUE))
    with acting_as(OWNER):
        add(theirs)
    assert os.getxattr(theirs, ACL) == access_list(user=COLLEAGUE)


@pytest.mark.parametrize("listed", [False, True])
def test_a_file_that_the_lab_shares_can_be_saved_by_each_in_turn(theirs, listed):
    theirs.chmod(0o660)
    if listed:
        os.setxattr(theirs, ACL, access_list(user=COLLEAGUE, group=6))
    for user in (COLLEAGUE, OWNER):
        with acting_as(user):
            add(theirs, str(user))
    assert names(theirs) == {"first", str(COLLEAGUE), str(OWNER)}
    assert theirs.stat().st_gid == LAB


def test_a_group_does_not_lose_its_file_to_an_outsider(theirs):
    theirs.chmod(0o660)
    with acting_as(OWNER, groups=()), pytest.raises(InputError, match="group's access"):
        add(theirs)
    assert theirs.stat().st_gid == LAB


def test_a_sticky_folder_is_named_as_the_cause(theirs):
    theirs.chmod(0o664)
    theirs.parent.chmod(0o1777)
    with acting_as(COLLEAGUE), pytest.raises(InputError, match=r"sticky.*--out") as refusal:
        add(theirs)
    assert "program" not in str(refusal.value)
    assert is_alone(theirs)


def test_a_folders_default_list_does_not_open_up_a_private_file(theirs):
    theirs.chmod(0o640)
    os.setxattr(theirs.parent, "system.posix_acl_default", access_list(user=COLLEAGUE))
    add(theirs)
    assert ACL not in os.listxattr(theirs)
