"""Writes as on a local disk and as on a share, among other programs and awkward files."""

import os
import shutil
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from support.small_files import add, is_alone, names

from nwb_explore.errors import InputError
from nwb_explore.storage.reading.opening import open_local
from nwb_explore.storage.writing import disk, filesystems, locks
from nwb_explore.storage.writing.draft import Draft
from nwb_explore.storage.writing.transaction import create, update

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX links, modes and locks")


def test_the_outcome_is_byte_for_byte_what_h5py_writes(path, tmp_path, means):
    def grow(file):
        file.create_dataset("log", data=np.arange(9000.0), maxshape=(None,), track_times=False)

    def shrink(file):
        del file["log"]

    reference = shutil.copy(path, tmp_path / "reference.nwb")
    for change in (grow, shrink, grow):
        update(path, change, lambda file: None)
        with h5py.File(reference, "r+") as file:
            change(file)
        assert path.read_bytes() == reference.read_bytes()
    assert is_alone(path)


def test_a_reflink_spares_the_copy(path, monkeypatch):
    monkeypatch.setattr(disk, "reflink", lambda source, target: target.write(path.read_bytes()))
    monkeypatch.delattr(Draft, "everything")
    add(path)
    assert names(path) == {"result"}


def test_a_failed_check_changes_nothing(path, means):
    before = path.read_bytes()
    with pytest.raises(KeyError):
        update(path, lambda file: file.create_group("x"), lambda file: file["y"])
    assert path.read_bytes() == before
    assert is_alone(path)


def test_permissions_and_owner_are_kept(path, means):
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 4321)
    before = path.stat()
    add(path)
    after = path.stat()
    assert stat.S_IMODE(after.st_mode) == 0o640
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)


def test_threads_that_write_at_once_all_succeed(path, means):
    wanted = {f"result_{number}" for number in range(8)}
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: add(path, name), wanted))
    assert names(path) == wanted
    assert is_alone(path)


WRITER = """
import sys
from pathlib import Path
from nwb_explore.storage.writing import filesystems, transaction
filesystems.kind_of = lambda path: sys.argv[3]
print(flush=True)
input()
for number in range(15):
    name = f"{sys.argv[2]}{number}"
    transaction.update(Path(sys.argv[1]), lambda f: f.create_group(name), lambda f: f[name])
"""


def test_processes_that_write_at_once_all_succeed_while_another_reads(path, means):
    kind = filesystems.kind_of(path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [
        subprocess.Popen([sys.executable, "-c", WRITER, path, n, kind], **pipes) for n in "ab"
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.flush()
    sizes = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(locks, "HDF5_PATIENCE", 60)
        for _ in range(20):
            with open_local(path) as file:
                sizes.append(len([group.name for group in file.values()]))
    for writer in writers:
        writer.communicate()
    assert [writer.returncode for writer in writers] == [0, 0]
    assert sizes == sorted(sizes)
    assert len(names(path)) == 30
    assert is_alone(path)


def test_a_writer_that_has_waited_too_long_is_refused(path, monkeypatch, capsys):
    monkeypatch.setattr(locks, "WRITER_PATIENCE", 0)
    with create(path, overwrite=True) as scratch:
        shutil.copy(path, scratch)
        with pytest.raises(InputError, match="being written by another run"):
            add(path)
        open_local(path).close()
        assert scratch.exists(), "a live writer's scratch file is not litter"
    assert "Waiting" in capsys.readouterr().err
    assert is_alone(path)


def test_a_reader_keeps_its_view_and_the_write_succeeds(path, means):
    with h5py.File(path) as reader:
        add(path)
        assert set(reader) == {"raw"}
    assert names(path) == {"result"}


def test_a_file_open_for_writing_elsewhere_is_refused(path, means):
    with h5py.File(path, "r+"):
        for attempt in (add, open_local):
            with pytest.raises(InputError, match="open for writing"):
                attempt(path)
    assert names(path) == set()
    assert is_alone(path)


def test_hdf5_keeps_other_writers_out_during_a_write(path, means):
    def try_to_write():
        with pytest.raises(BlockingIOError):
            h5py.File(path, "r+")

    add(path, meanwhile=try_to_write)
    assert names(path) == {"result"}


def test_a_writer_that_ignores_locks_keeps_its_work(path, means):
    def write():
        with h5py.File(path, "r+", locking=False) as file:
            file["theirs"] = np.arange(100)

    with pytest.raises(InputError, match="changed by another program"):
        add(path, meanwhile=write)
    assert names(path) == {"theirs"}


def test_without_locks_writers_still_take_turns(path, means, monkeypatch):
    monkeypatch.setattr(locks, "_try_lock", lambda *_, **__: locks.Lock.UNSUPPORTED)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: add(path, name), "abcd"))
    assert names(path) == set("abcd")


@pytest.mark.parametrize("what", ["file", "folder"])
def test_what_is_read_only_is_refused_even_to_root(path, means, what):
    protected = path if what == "file" else path.parent
    protected.chmod(0o555)
    with pytest.raises(InputError, match=r"read-only.*--out"):
        add(path)
    with pytest.raises(InputError, match="read-only"), create(path, overwrite=True):
        pass
    open_local(path).close()
    protected.chmod(0o755)
    assert names(path) == set()
    assert is_alone(path)


def test_a_symbolic_link_stays_a_link(path, tmp_path, means):
    link = tmp_path / "link.nwb"
    link.symlink_to("lab/a.nwb")
    add(link)
    assert link.is_symlink()
    assert names(path) == {"result"}


def test_datalads_store_is_read_but_never_written(path, tmp_path, means):
    stored = tmp_path / ".git/annex/objects/Xk/9z/MD5E-s1--0.nwb/MD5E-s1--0.nwb"
    stored.parent.mkdir(parents=True)
    path.rename(stored)
    path.symlink_to(os.path.relpath(stored, path.parent))
    open_local(path).close()
    with pytest.raises(InputError, match="datalad unlock"):
        add(path)
    assert names(stored) == set()
    stored.unlink()
    with pytest.raises(InputError, match="datalad get"):
        open_local(path)


def test_a_hard_linked_backup_keeps_the_old_state(path, tmp_path, means, capsys):
    (tmp_path / "backup.nwb").hardlink_to(path)
    add(path)
    assert (names(path), names(tmp_path / "backup.nwb")) == ({"result"}, set())
    assert "hard links" in capsys.readouterr().err


def test_a_name_as_long_as_the_system_allows(path, means):
    long = path.rename(path.with_name("é" * 125 + ".nwb"))
    add(long)
    assert names(long) == {"result"}


def test_of_two_creators_one_wins_and_the_other_is_told(tmp_path):
    path, together = tmp_path / "new/a.nwb", threading.Barrier(2)

    def attempt(text):
        together.wait()
        try:
            with create(path) as scratch:
                scratch.write_text(text)
        except InputError as error:
            return "refused" if "exists" in str(error) else error
        return text

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(attempt, "ab")) == {"refused", path.read_text()}
    assert is_alone(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:3000], r"cut short: it has 3,000 of its 42,048 bytes"),
        (lambda data: b"", "is empty"),
        (lambda data: b"trial,choice\n", "not HDF5"),
        (lambda data: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (lambda data: data[:8] + b"\xff" * 200 + data[208:], "damaged"),
    ],
)
def test_what_is_not_a_whole_file_is_named(path, damage, message):
    path.write_bytes(broken := damage(path.read_bytes()))
    for attempt in (open_local, add):
        with pytest.raises(InputError, match=message):
            attempt(path)
    assert path.read_bytes() == broken


def test_erased_text_on_which_hdf5_would_hang_is_refused(path):
    with h5py.File(path, "r+") as file:
        file["labels"] = ["left"] * 100
    data = path.read_bytes()
    heap = data.index(b"GCOL")
    path.write_bytes(data[: heap + 100] + bytes(500) + data[heap + 600 :])
    with pytest.raises(InputError, match=f"from byte {heap:,} is partly erased"):
        open_local(path)


def test_the_remains_of_text_that_nothing_points_to_are_no_damage(path):
    remains = b"GCOL\x01\0\0\0" + (4096).to_bytes(8, "little") + bytes(4080)
    with h5py.File(path, "r+") as file:
        file["bytes"] = np.frombuffer(remains, np.uint8)
    with open_local(path) as file:
        assert file["bytes"][:].tobytes() == remains
