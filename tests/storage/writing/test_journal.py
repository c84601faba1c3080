"""Files that release 0.1.0 was appending to when it was killed."""

import struct
from hashlib import sha256

import h5py
import numpy as np
import pytest
from support.small_files import add, is_alone, names

from nwb_explore.storage.reading.opening import open_local


def appending(path):
    """Yield a file's bytes after each overwrite of a commit as that release made it, from none."""
    old = path.read_bytes()
    add(path)
    new = path.read_bytes()
    differs = np.frombuffer(old, np.uint8) != np.frombuffer(new[: len(old)], np.uint8)
    offsets = np.flatnonzero(differs).tolist()
    body = b"".join(struct.pack("<QIBB", at, 1, old[at], new[at]) for at in offsets)
    digests = sha256(old[:4096]).digest() + sha256(body).digest()
    footer = struct.pack("<QQQ", len(old), len(new), len(body)) + digests + b"nwb-explore jrn1"
    data = bytearray(old + new[len(old) :] + body + footer)
    yield bytes(data)
    for at in offsets:
        data[at] = new[at]
        yield bytes(data)


@pytest.fixture
def half_committed(path):
    states = list(appending(path))
    path.write_bytes(states[len(states) // 2])
    return path


def test_a_commit_is_undone_unless_every_overwrite_was_made(path, capsys):
    *unfinished, finished = appending(path)
    for state in unfinished[::4]:
        path.write_bytes(state)
        open_local(path).close()
        assert names(path) == set()
        assert "undone" in capsys.readouterr().err
    path.write_bytes(finished)
    open_local(path).close()
    assert names(path) == {"result"}
    assert is_alone(path)


def test_a_journal_that_belongs_to_another_file_is_not_applied(path):
    size = path.stat().st_size
    tail = next(appending(path))[size:]
    with h5py.File(path, "w") as file:
        file["other"] = np.zeros(10)
    path.write_bytes(other := path.read_bytes().ljust(size, b"\0") + tail)
    with open_local(path) as file:
        assert set(file) == {"other"}
    assert path.read_bytes() == other


def test_another_programs_work_after_a_crash_is_kept(path):
    path.write_bytes(next(appending(path)))
    with h5py.File(path, "r+") as file:
        file["theirs"] = [1, 2, 3]
    with open_local(path) as file:
        assert file["theirs"][:].tolist() == [1, 2, 3]


def test_a_read_only_file_is_shown_recovered_but_not_touched(half_committed):
    half_committed.chmod(0o444)
    before = half_committed.read_bytes()
    with open_local(half_committed) as file:
        assert set(file) == {"raw"}
    assert half_committed.read_bytes() == before


def test_a_write_starts_from_the_recovered_state(half_committed):
    add(half_committed, "later")
    assert names(half_committed) == {"later"}
