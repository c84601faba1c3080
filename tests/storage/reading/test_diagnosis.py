"""A file is called damaged only when it is."""

import errno
import io
import os
import shutil
import subprocess
import sys

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pytest
from support.small_files import add

from nwb_explore.errors import InputError
from nwb_explore.storage.reading.nodes import reading
from nwb_explore.storage.reading.opening import open_local
from nwb_explore.storage.writing import disk

NO_FLOCK = """
#include <errno.h>
int flock(int descriptor, int operation) { errno = ENOLCK; return -1; }
"""


def complaint(read):
    with pytest.raises(InputError) as raised, reading("a.nwb", "it"):
        read()
    return str(raised.value)


@pytest.fixture
def without_locks(tmp_path):
    """Run the command where flock fails for HDF5 too, as on an NFS mount with no lock daemon."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path / "no_flock.so"
    subprocess.run(
        ["cc", "-shared", "-xc", "-o", library, "-"], input=NO_FLOCK.encode(), check=True
    )

    def run(*words):
        environment = os.environ | {"LD_PRELOAD": str(library)}
        command = [sys.executable, "-m", "nwb_explore", *words]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_a_file_system_without_locks_is_no_obstacle(without_locks, bandit, tmp_path):
    without_locks("analyze", "hmm", bandit)
    assert "valid" in without_locks("validate", bandit)
    trials = {"choice": np.array([1.0, 2, 1, 2]), "reward": np.array([0.0, 1, 1, 0])}
    hdf5storage.savemat(str(tmp_path / "trials.mat"), trials, store_python_metadata=False)
    assert "reward" in without_locks("init", tmp_path / "trials.mat")


def test_an_io_error_blames_the_disk(path, monkeypatch):
    class Failing(io.FileIO):
        is_broken = False

        def readinto(self, buffer):
            return broken() if self.is_broken else super().readinto(buffer)

    def broken(*arguments):
        raise OSError(errno.EIO, "Input/output error")

    with Failing(path) as stream, h5py.File(stream) as file:
        stream.is_broken = True
        messages = [complaint(lambda: file["raw"][:])]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fstat", broken)
        messages.append(complaint(lambda: open_local(path)))
    assert all("Input/output error" in each and "damaged" not in each for each in messages)


def test_another_librarys_exception_is_given_as_it_is():
    message = complaint(lambda: pd.DataFrame({"a": [1], "b": [1, 2]}))
    assert "ValueError" in message
    assert "damaged" not in message


def test_a_missing_part_is_not_damage(path):
    with h5py.File(path) as file:
        assert "does not follow NWB" in complaint(lambda: file["units"])


@pytest.mark.parametrize(("filter_id", "verdict"), [(1, "is damaged"), (32015, "HDF5 lacks")])
def test_a_missing_filter_is_told_from_a_broken_chunk(path, filter_id, verdict):
    with h5py.File(path, "r+") as file:
        options = {"compression": filter_id, "allow_unknown_filter": True, "chunks": (100,)}
        file.create_dataset("packed", (100,), int, **options).id.write_direct_chunk((0,), b"noise")
    with h5py.File(path) as file:
        assert verdict in complaint(lambda: file["packed"][:])


def test_validate_does_not_blame_the_file_for_a_validators_crash(bandit, cli, monkeypatch):
    def crash(*arguments, **options):
        raise ImportError("cannot import name 'Group' from 'zarr'")

    monkeypatch.setattr("pynwb.validate", crash)
    checked = cli("validate", bandit)
    assert checked.code == 1
    assert "ImportError" in checked.out
    assert "damaged" not in checked.out


def test_a_read_that_ends_early_is_never_saved_as_zeros(path, monkeypatch):
    monkeypatch.setattr(disk, "reflink", lambda source, target: os.truncate(path, 30_000))
    with pytest.raises(InputError, match="not as it was before"):
        add(path)
    assert path.stat().st_size == 30_000
