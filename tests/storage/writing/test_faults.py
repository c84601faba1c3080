"""Calls that fail, lie or are cut off: what is left, and what the next run makes of it."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.small_files import add, is_alone, names

from nwb_explore.errors import InputError
from nwb_explore.storage.reading.opening import open_local
from nwb_explore.storage.writing import disk, filesystems, locks, outlet, spares, transaction
from nwb_explore.storage.writing.transaction import create

pytestmark = pytest.mark.skipif(os.name != "posix", reason="forks and kills processes")


def cut_off(work, monkeypatch, n_renames):
    """Work as on a share, and stop after some renames with nothing tidied, as a kill would."""
    real, done = disk.rename, []

    def rename(source, target):
        real(source, target)
        done.append(target)
        if len(done) == n_renames:
            patch.setattr(spares, "settle", lambda spare, target: None)
            patch.setattr(Path, "unlink", lambda path, missing_ok=False: None)
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(filesystems, "kind_of", lambda path: "cifs")
        patch.setattr(disk, "rename", rename)
        work()


def test_no_fault_at_any_call_loses_data():
    script = Path(__file__).parents[3] / "benchmarks" / "faults" / "every_call.py"
    run = subprocess.run([sys.executable, script, "--quick"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert int(run.stdout.splitlines()[-1].split()[0]) >= 300


def test_on_a_share_nothing_is_renamed_onto_an_existing_name(bandit, cli, monkeypatch):
    real = os.replace

    def replace_as_smb_does(source, target):
        if Path(target).exists():
            Path(target).unlink()
            raise PermissionError(errno.EACCES, "Permission denied")
        real(source, target)

    monkeypatch.setattr(filesystems, "kind_of", lambda path: "cifs")
    monkeypatch.setattr(os, "replace", replace_as_smb_does)
    assert cli("analyze", "hmm", bandit).code == 0
    assert cli("verify", bandit).code == 0
    assert is_alone(bandit)


@pytest.mark.parametrize("named", ["file", "folder"])
def test_a_recording_that_was_set_aside_is_found_again(bandit, cli, monkeypatch, named):
    old = bandit.read_bytes()
    cut_off(lambda: cli("analyze", "hmm", bandit), monkeypatch, n_renames=1)
    (spare,) = bandit.parent.glob("bandit.nwb.before-*")
    assert spare.read_bytes() == old
    assert not bandit.exists()
    shown = cli("show", bandit if named == "file" else bandit.parent)
    assert (shown.code, bandit.read_bytes()) == (0, old)
    assert "put back" in shown.err
    assert is_alone(bandit)


def test_a_companion_that_was_set_aside_keeps_its_results(bandit, cli, monkeypatch, tmp_path):
    out = ("--out", tmp_path / "out")
    assert cli("analyze", "hmm", bandit, *out).code == 0
    cut_off(lambda: cli("analyze", "hmm", bandit, "--name", "b", *out), monkeypatch, n_renames=1)
    assert cli("show", bandit, "hmm", *out).code == 0


def test_a_new_file_does_not_take_the_name_of_one_that_was_set_aside(path, monkeypatch):
    cut_off(lambda: add(path), monkeypatch, n_renames=1)
    with pytest.raises(InputError, match="exists"), create(path):
        pass
    assert names(path) == set()


def test_a_reader_who_may_not_put_a_file_back_is_told_where_it_is(path, monkeypatch):
    cut_off(lambda: add(path), monkeypatch, n_renames=1)
    path.parent.chmod(0o555)
    with pytest.raises(InputError, match=r"whole in \S+a\.nwb\.before-"):
        open_local(path)
    path.parent.chmod(0o755)


@pytest.mark.parametrize("n_renames", [1, 2])
def test_a_spare_is_kept_if_another_file_has_taken_the_name(path, monkeypatch, capsys, n_renames):
    cut_off(lambda: add(path), monkeypatch, n_renames)
    h5py.File(path, "w").close()
    open_local(path).close()
    (kept,) = path.parent.glob("a.nwb.kept-*")
    assert names(kept) == set()
    assert str(kept) in capsys.readouterr().err


def test_a_copy_of_the_folder_recovers_as_the_folder_would(path, monkeypatch, tmp_path):
    cut_off(lambda: add(path), monkeypatch, n_renames=2)
    copy = shutil.copytree(path.parent, tmp_path / "copy") / path.name
    open_local(copy).close()
    assert names(copy) == {"result"}
    assert is_alone(copy)


def test_a_spare_that_someone_wrote_to_is_kept(path, monkeypatch):
    cut_off(lambda: add(path), monkeypatch, n_renames=2)
    (spare,) = spares.spares_of(path)
    with h5py.File(spare, "r+") as file:
        file["theirs"] = [1]
    open_local(path).close()
    (kept,) = path.parent.glob("a.nwb.kept-*")
    assert (names(path), names(kept)) == ({"result"}, {"theirs"})


def test_where_locks_keep_nobody_out_a_half_written_file_is_never_swapped_in(path, monkeypatch):
    monkeypatch.setattr(locks, "sole_writer", lambda path, wait=True: nullcontext())
    with ExitStack() as second:
        with pytest.raises(InputError, match="nothing was changed"):  # noqa: SIM117
            with create(path, overwrite=True) as scratch:
                shutil.copy(path, scratch)
                second.enter_context(create(path, overwrite=True)).write_bytes(b"half")
        assert names(path) == set()


def test_a_refusal_says_when_the_file_could_not_be_put_back(path, means, monkeypatch):
    real, late = disk.rename, []

    def rename(source, target):
        if ".before-" in source.name:
            raise OSError(errno.EIO, "Input/output error")
        late[:] = late or [path.open("r+b")]
        real(source, target)

    monkeypatch.setattr(disk, "rename", rename)
    with pytest.raises(InputError, match=r"(?s)open for writing.*whole in \S+\.before-"):
        add(path)
    late[0].close()


def test_taking_a_write_back_keeps_what_was_written_to_the_new_file(path, means, monkeypatch):
    def check_no_writer(named, file, *, wait=True):
        if ".before-" in str(file.name):
            with h5py.File(path, "r+") as new:
                new["theirs"] = [1]
            raise InputError("The old file is open for writing.")

    monkeypatch.setattr(transaction, "check_no_writer", check_no_writer)
    with pytest.raises(InputError, match="open for writing"):
        add(path)
    (kept,) = path.parent.glob("a.nwb.kept-*")
    assert (names(path), names(kept)) == (set(), {"result", "theirs"})


def test_a_folder_does_not_put_a_long_name_back_as_a_shorter_one(path, cli, monkeypatch):
    long = path.rename(path.with_name("x" * 240 + ".nwb"))
    cut_off(lambda: add(long), monkeypatch, n_renames=1)
    assert "long name" in cli("show", long.parent).err
    open_local(long).close()
    assert is_alone(long)


def test_a_snapshot_of_a_write_is_left_alone(bandit, cli, monkeypatch, tmp_path):
    (tmp_path / ".snapshot").mkdir()
    caught = Path(shutil.copy(bandit, tmp_path / ".snapshot"))
    cut_off(lambda: cli("analyze", "hmm", caught), monkeypatch, n_renames=1)
    assert cli("show", tmp_path).code == 0
    assert not caught.exists()


def test_a_failure_that_a_library_has_wrapped_is_still_explained(path):
    explained = pytest.raises(InputError, match=r"Input/output error.*nothing was changed")
    with explained, create(path, overwrite=True):
        raise Exception("Could not create a dataset") from OSError(errno.EIO, "")


def test_a_file_is_never_changed_in_place_whatever_its_size(path, monkeypatch, capsys):
    monkeypatch.setattr(disk, "reflink", lambda source, target: False)
    monkeypatch.setattr(transaction, "_SLOW_TO_COPY", 0)
    old = path.read_bytes()
    with path.open("rb") as held:
        add(path)
        assert held.read() == old
    assert "--out" in capsys.readouterr().err


def test_a_new_file_is_what_h5py_writes_or_else_one_plain_error(tmp_path, monkeypatch, capfd):
    def fill(opened):
        with opened as file:
            for number in range(4):
                file.create_dataset(str(number), data=np.arange(40**number * 3), track_times=False)
            assert file["1"][-1] == 119

    with (tmp_path / "reference.nwb").open("w+b") as reference:
        fill(h5py.File(reference, "w"))
    fill(outlet.new_hdf5(tmp_path / "a.nwb"))
    assert (tmp_path / "a.nwb").read_bytes() == (tmp_path / "reference.nwb").read_bytes()

    def write_at(file, offset, data):
        if offset + len(data) > limit:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, offset, data)

    real = disk.write_at
    monkeypatch.setattr(disk, "write_at", write_at)
    for limit in (0, 3000, 100_000):  # noqa: B007
        with pytest.raises(InputError, match="Free some space"), create(tmp_path / "b.nwb") as path:
            fill(outlet.new_hdf5(path))
    assert len(list(tmp_path.iterdir())) == 2
    assert capfd.readouterr().err == ""
