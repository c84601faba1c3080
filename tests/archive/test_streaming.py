import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from nwb_explore.archive.resolve import resolve
from nwb_explore.errors import InputError
from nwb_explore.storage.network import cache, remote
from nwb_explore.storage.network.http import (
    AbsentError,
    ChangedError,
    DeniedError,
    OfflineError,
    RemoteError,
)


@pytest.fixture
def spikes(plain_file):
    with h5py.File(plain_file) as file:
        return file["units/spike_times"][:]


@pytest.fixture
def asset(archive, plain_file):
    [asset] = resolve(archive.add("a.nwb", plain_file))
    archive.log.clear()
    return asset


def read_spikes(asset):
    with asset.open() as file:
        return file["units/spike_times"][:]


def write_numbers(path, values, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("before", data=np.zeros(2_000_000))
        file.create_dataset("units/spike_times", data=values, **options)
        file.create_dataset("after", data=np.zeros(2_000_000))


def pieces(tmp_path):
    return list((tmp_path / "cache").rglob("*.piece"))


@pytest.mark.parametrize(
    "faults",
    [
        ["drop", "drop"],
        ["cut"] * 4,
        [503, 500, 429],
        ["expire"],
        ["cut", "expire", 503, "drop", "cut", "expire"],
    ],
    ids=str,
)
def test_faults_in_mid_read_are_survived(archive, asset, spikes, faults):
    with asset.open() as file:
        dataset = file["units/spike_times"]
        archive.fail(*faults)
        np.testing.assert_array_equal(dataset[:], spikes)
    assert archive.faults["store"] == []


def test_an_address_that_expires_before_its_first_use_is_renewed(archive, asset, spikes):
    archive.fail("expire")
    np.testing.assert_array_equal(read_spikes(asset), spikes)


def test_a_broken_transfer_resumes_where_it_broke(archive, asset, plain_file):
    archive.fail(*["cut", "cut", None] * 20)
    read_spikes(asset)
    assert archive.file_traffic()[1] <= plain_file.stat().st_size


@pytest.mark.parametrize(
    ("fault", "error", "words", "most_requests"),
    [
        (503, OfflineError, "HTTP 503", 6),
        ("drop", OfflineError, "keeps breaking", 6),
        ("hang", OfflineError, "silent", 2),
        ("drip", OfflineError, "silent", 2),
        (403, DeniedError, "denied", 2),
        (404, AbsentError, "not found", 2),
        ("ignore-range", RemoteError, "ignores HTTP Range", 1),
        ("wrong-range", RemoteError, "ignores HTTP Range", 1),
    ],
)
def test_a_lasting_fault_is_named_after_few_requests(
    archive, asset, monkeypatch, fault, error, words, most_requests
):
    if fault in ("hang", "drip"):
        monkeypatch.setenv("NWB_EXPLORE_HTTP_TIMEOUT", "0.3")
    with asset.open() as file:
        dataset = file["units/spike_times"]
        archive.fail(*[fault] * 50)
        with pytest.raises(error, match=words) as caught:
            dataset[:]
        assert 50 - len(archive.faults["store"]) <= most_requests
        assert archive.signature not in str(caught.value)
        archive.fail()
        assert len(dataset[:]) == 300_000


def test_a_plain_server_that_ignores_range_is_refused_at_once(archive, plain_file):
    archive.fail("ignore-range")
    with pytest.raises(RemoteError, match="Download it"):
        resolve(archive.serve(plain_file))
    assert len(archive.log) == 1


def test_a_failure_never_passes_for_a_missing_object(archive, asset, monkeypatch):
    monkeypatch.setenv("NWB_EXPLORE_CACHE_MB", "0")
    monkeypatch.setattr(remote, "_AHEAD", 0)
    monkeypatch.setattr(remote, "_BEHIND", 0)

    def explore():
        with asset.open() as file:
            return (
                "intervals/trials" in file,
                file.get("units/spike_times") is not None,
                file["units"].attrs.get("description"),
                [item is not None for item in file["general/subject"].values()],
                file["intervals/trials/side"].asstr()[0],
                file["units/spike_times"][:10],
            )

    explore()
    n_requests = sum(request.server == "store" for request in archive.log)
    assert n_requests > 20
    for answered in range(n_requests):
        archive.fail(*[None] * answered, 418)
        with pytest.raises(RemoteError, match="HTTP 418"):
            explore()


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified"])
def test_a_file_that_changes_in_mid_read_is_not_mixed(archive, tmp_path, validator):
    path = tmp_path / "changing.nwb"
    write_numbers(path, np.zeros(100_000))
    os.utime(path, (1e9, 1e9))
    archive.file_headers = {validator}
    url = archive.serve(path)
    [old] = resolve(url)
    with old.open() as file:
        dataset = file["units/spike_times"]
        assert dataset[0] == 0
        write_numbers(path, np.ones(100_000))
        with pytest.raises(ChangedError):
            dataset[:]
    with pytest.raises(ChangedError):
        read_spikes(old)
    assert read_spikes(resolve(url)[0]).all()


def test_a_blob_that_is_swapped_under_an_asset_is_noticed(archive, asset):
    with asset.open() as file:
        archive.draft()["a.nwb"].blob.etag = "another"
        with pytest.raises(ChangedError):
            file["units/spike_times"][:]


def test_without_an_etag_nothing_is_cached_and_the_user_is_told(
    archive, plain_file, spikes, tmp_path, capsys
):
    archive.file_headers = set()
    np.testing.assert_array_equal(read_spikes(resolve(archive.serve(plain_file))[0]), spikes)
    assert "neither an ETag nor a date" in capsys.readouterr().err
    assert not pieces(tmp_path)


def test_erased_text_on_which_hdf5_would_hang_is_refused(archive, cli, plain_file, tmp_path):
    data = bytearray(plain_file.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 600] = bytes(584)
    (tmp_path / "erased.nwb").write_bytes(data)
    outcome = cli("show", archive.serve(tmp_path / "erased.nwb"))
    assert outcome.code == 2
    assert "partly erased" in outcome.err


@pytest.mark.parametrize("kept", [0, 5, 100_000])
def test_a_truncated_file_gets_a_clear_error(archive, plain_file, tmp_path, kept):
    (tmp_path / "short.nwb").write_bytes(plain_file.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"short\.nwb.*(damaged|empty)"):
        read_spikes(resolve(archive.serve(tmp_path / "short.nwb"))[0])


@pytest.mark.parametrize(
    ("options", "most_requests"),
    [
        ({}, 8),
        ({"chunks": (500_000,)}, 8),
        ({"chunks": (8000,), "compression": "lzf"}, 12),
        ({"chunks": (1000,), "compression": "lzf"}, 25),
        ({"chunks": (1000,)}, 25),
    ],
    ids=str,
)
def test_read_ahead_keeps_both_requests_and_waste_small(archive, tmp_path, options, most_requests):
    values = np.random.default_rng(0).random(1_020_000)
    write_numbers(tmp_path / "long.nwb", values, **options)
    [asset] = resolve(archive.serve(tmp_path / "long.nwb"))
    with asset.open() as file:
        np.testing.assert_array_equal(
            file["units/spike_times"][600_000:610_000], values[600_000:610_000]
        )
    assert archive.file_traffic()[1] < 1e6
    np.testing.assert_array_equal(read_spikes(asset), values)
    n_requests, n_bytes = archive.file_traffic()
    assert n_requests <= most_requests
    assert n_bytes <= 1.25 * values.nbytes + 1e6


@pytest.mark.parametrize("megabytes", ["0", "0.3", "100"])
def test_random_slices_equal_the_local_ones_whatever_is_evicted(
    asset, spikes, monkeypatch, megabytes
):
    monkeypatch.setenv("NWB_EXPLORE_CACHE_MB", megabytes)
    monkeypatch.setattr(cache, "_MEMORY_BYTES", 3_000_000 if megabytes == "100" else 200_000)
    monkeypatch.setattr(cache, "_PIECE_BYTES", 50_000)
    monkeypatch.setattr(remote, "_LARGEST_REQUEST", 150_000)
    rng = np.random.default_rng(0)
    for _ in range(3):
        with asset.open() as file:
            for start, length in rng.integers(0, [300_000, 40_000], (10, 2)):
                wanted = slice(start, start + length)
                np.testing.assert_array_equal(file["units/spike_times"][wanted], spikes[wanted])


class TestDiskCache:
    def test_a_second_reading_asks_for_nothing(self, archive, asset, spikes):
        read_spikes(asset)
        archive.log.clear()
        np.testing.assert_array_equal(read_spikes(asset), spikes)
        assert archive.log == []

    def test_a_replaced_asset_is_not_served_from_it(
        self, archive, asset, plain_file, spikes, tmp_path
    ):
        read_spikes(asset)
        other = shutil.copyfile(plain_file, tmp_path / "other.nwb")
        with h5py.File(other, "r+") as file:
            file["units/spike_times"][:] = spikes + 1
        assert other.stat().st_size == asset.size
        [replaced] = resolve(archive.add("a.nwb", other))
        np.testing.assert_array_equal(read_spikes(replaced), spikes + 1)

    def test_it_stays_within_its_bound_and_keeps_the_latest(
        self, archive, plain_file, tmp_path, monkeypatch
    ):
        monkeypatch.setenv("NWB_EXPLORE_CACHE_MB", "4")
        assets = [resolve(archive.serve(plain_file, f"{n}.nwb"))[0] for n in range(3)]
        for asset in assets:
            read_spikes(asset)
            assert sum(path.stat().st_size for path in pieces(tmp_path)) <= 4e6
        archive.log.clear()
        read_spikes(assets[-1])
        assert archive.log == []

    def test_damaged_and_vanished_pieces_are_fetched_again(self, asset, spikes, tmp_path):
        read_spikes(asset)
        for path in pieces(tmp_path):
            path.write_bytes(bytes(path.stat().st_size))
        np.testing.assert_array_equal(read_spikes(asset), spikes)
        with asset.open() as file:
            shutil.rmtree(tmp_path / "cache")
            np.testing.assert_array_equal(file["units/spike_times"][:], spikes)

    def test_reading_works_where_it_cannot_be_made(self, asset, spikes, tmp_path):
        (tmp_path / "cache").write_text("a file is in the way")
        np.testing.assert_array_equal(read_spikes(asset), spikes)

    def test_writers_that_evict_each_others_pieces_never_read_wrong_bytes(self, monkeypatch):
        monkeypatch.setenv("NWB_EXPLORE_CACHE_MB", "0.02")
        content = np.random.default_rng(0).bytes(100_000)

        def work(seed):
            hits = 0
            for position in np.random.default_rng(seed).integers(0, 99_000, 100).tolist():
                store = cache.RangeCache("shared")
                if (held := store.read(position)) is None:
                    stop = min(store.gap(position, len(content))[1], position + 5000)
                    store.add(position, content[position:stop])
                else:
                    assert held == content[position : position + len(held)]
                    hits += 1
                store.close()
            return hits

        with ThreadPoolExecutor(4) as pool:
            assert sum(pool.map(work, range(4))) > 10

    def test_a_bad_bound_is_explained(self, asset, monkeypatch):
        monkeypatch.setenv("NWB_EXPLORE_CACHE_MB", "2 GB")
        with pytest.raises(InputError, match='NWB_EXPLORE_CACHE_MB is "2 GB"'):
            asset.open()
