"""Programs that write a file without taking HDF5's lock."""

import os
import subprocess
import sys
from contextlib import contextmanager

import h5py
import pynwb
import pytest
from support.small_files import add, is_alone, names

from nwb_explore.errors import InputError
from nwb_explore.storage.writing import disk, locks, writers
from nwb_explore.storage.writing.transaction import create

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of such writers")

NOTEBOOK = """
import sys, pynwb
with pynwb.NWBHDF5IO(sys.argv[1], "a") as io:
    nwbfile = io.read()
    print(flush=True)
    sys.stdin.read()
    nwbfile.add_scratch([1, 2, 3], name="theirs", description="Written late.")
    io.write(nwbfile)
"""


@contextmanager
def notebook(path):
    environment = os.environ | {"HDF5_USE_FILE_LOCKING": "FALSE"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", NOTEBOOK, path], env=environment, **pipes) as run:
        run.stdout.readline()
        yield run


def test_a_notebook_without_locks_keeps_its_work(bandit, cli, means, monkeypatch):
    monkeypatch.setattr(locks, "HDF5_PATIENCE", 0.05)
    with notebook(bandit) as process:
        refused = cli("analyze", "hmm", bandit)
    assert refused.code == 2
    assert f"process {process.pid}" in refused.err
    assert cli("analyze", "hmm", bandit).code == 0
    with pynwb.NWBHDF5IO(bandit, "r") as io:
        assert io.read().scratch["theirs"].data[:].tolist() == [1, 2, 3]


def test_such_a_writer_is_not_overwritten(path, means):
    with h5py.File(path, "r+", locking=False):
        with pytest.raises(InputError, match="open for writing"), create(path, overwrite=True):
            pass
        with pytest.raises(InputError, match="open for writing"):
            add(path)
    assert names(path) == set()


def test_the_lease_finds_a_writer_that_the_process_table_hides(path, monkeypatch):
    monkeypatch.setattr(writers, "_writing_process", lambda path: None)
    with path.open("r+b"), pytest.raises(InputError, match="open for writing in another program"):
        add(path)


def test_a_reader_without_locks_is_no_obstacle(path, means):
    with path.open("rb"):
        add(path)
    assert names(path) == {"result"}


@pytest.mark.parametrize("by_lease", [True, False])
def test_a_writer_that_arrives_at_the_last_moment_keeps_the_file(
    path, means, monkeypatch, by_lease
):
    if not by_lease:
        monkeypatch.setattr(writers, "_try_lease", lambda file: locks.Lock.UNSUPPORTED)
    real, late = disk.rename, []

    def rename(source, target):
        if not late:
            late.append(path.open("r+b"))
        real(source, target)

    monkeypatch.setattr(disk, "rename", rename)
    with pytest.raises(InputError, match="open for writing"):
        add(path)
    with late[0] as held:
        assert os.path.samestat(os.fstat(held.fileno()), path.stat())
    assert is_alone(path)
