import json
import pickle
import subprocess
import sys
import traceback
from urllib.parse import quote

import pytest
from dandi.consts import DandiInstance, known_instances, known_instances_rev
from dandischema.digests.dandietag import DandiETag

from nwb_explore.archive.keys import ArchiveConnection
from nwb_explore.archive.resolve import is_remote, resolve
from nwb_explore.errors import InputError
from nwb_explore.storage.network.http import AbsentError, DeniedError, OfflineError, RemoteError

PATHS = [f"sub-{s}/sub-{s}_ses-{n}_behavior+ecephys.nwb" for s in ("a", "ab") for n in range(4)]


@pytest.fixture
def filled(archive, plain_file, monkeypatch):
    """An archive of three pages, known to the client as the instance "stand-in"."""
    for path in [*PATHS, "sub-a/video.mp4"]:
        archive.add(path, plain_file, etag="etag-1")
    monkeypatch.setitem(
        known_instances, "stand-in", DandiInstance("stand-in", archive.url, archive.api)
    )
    monkeypatch.setitem(known_instances_rev, archive.api, "stand-in")
    return archive


def paths(url):
    return [asset.path for asset in resolve(url)]


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("dandi://stand-in/000001/", PATHS),
        ("dandi://stand-in/000001@draft/sub-a/", PATHS[:4]),
        ("dandi://stand-in/000001/sub-a", PATHS[:4]),
        ("dandi://stand-in/000001/*_ses-2_*", PATHS[2::4]),
        (f"dandi://stand-in/000001/{PATHS[5]}", PATHS[5:6]),
        ("{url}/dandiset/000001", PATHS),
        ("{url}/dandiset/000001/draft/files?location=sub-ab", PATHS[4:]),
        ("{url}/api/dandisets/000001/versions/draft/", PATHS),
        ("{url}/api/dandisets/000001/versions/draft/assets/?glob=*ses-3*", PATHS[3::4]),
        ("{url}/api/dandisets/000001/versions/draft/assets/?path=" + quote(PATHS[1]), PATHS[1:2]),
    ],
)
def test_each_form_of_address_lists_its_nwb_files(filled, form, expected):
    assert is_remote(form.format(url=filled.url))
    assert paths(form.format(url=filled.url)) == expected


def test_a_link_that_redirects_to_a_dandiset_is_followed(filled):
    filled.links["doi"] = f"{filled.url}/dandiset/000001/draft"
    assert paths(f"{filled.store_url}/links/doi") == PATHS


def test_listing_takes_a_request_a_page_and_mentions_other_formats(filled, capsys):
    resolve(filled.dandiset_url())
    assert sum("/assets/" in request.path for request in filled.log) == 3
    assert "passing over 1 asset" in capsys.readouterr().err


def test_the_latest_published_version_is_the_default(archive, plain_file):
    archive.add("old.nwb", plain_file)
    archive.publish("0.240101.0001")
    archive.add("new.nwb", plain_file)
    [published] = resolve(f"{archive.url}/dandiset/000001")
    draft = resolve(archive.dandiset_url())
    assert published.version == "0.240101.0001"
    assert [asset.path for asset in draft] == ["new.nwb", "old.nwb"]
    assert published.key == draft[1].key != draft[0].key


def test_an_asset_names_itself_exactly_and_survives_pickling(archive, plain_file):
    url = archive.add("sub-a/a.nwb", plain_file)
    archive.add("sub-a/a.nwb.nwb", plain_file)
    asset = resolve(archive.dandiset_url())[0]
    assert resolve(asset.url) == [asset] == [pickle.loads(pickle.dumps(asset))]
    assert json.loads(json.dumps(asset.identity())) == {
        "url": url,
        "dandiset": "000001",
        "version": "draft",
        "asset_id": archive.draft()["sub-a/a.nwb"].id,
        "path": "sub-a/a.nwb",
        "etag": DandiETag.from_file(plain_file).as_str(),
        "size": plain_file.stat().st_size,
    }
    [bare] = resolve(f"{archive.api}/assets/{asset.asset_id}/download/")
    assert (bare.etag, bare.dandiset) == (asset.etag, None)
    assert resolve(bare.url) == [bare]


def test_zarr_is_listed_and_reported_as_not_supported(archive):
    archive.add("sub-a/a.nwb.zarr", None)
    for url in (archive.dandiset_url(), f"{archive.store_url}/files/a.nwb.zarr/"):
        [asset] = resolve(url)
        with pytest.raises(InputError, match="Zarr, which is not supported"):
            asset.open()


@pytest.mark.parametrize(
    "address",
    [
        "{api}/dandisets/000009/",
        "{api}/dandisets/000001/versions/0.1.2/",
        "{api}/assets/no-such-id/download/",
        "dandi://stand-in/000001/sub-z/",
        "dandi://stand-in/000001/sub-a/z.nwb",
        "dandi://stand-in/000001/sub-a/video.mp4",
        "{store}/files/z.nwb",
        "{store}/files/z",
    ],
)
def test_what_is_not_there_is_absent(filled, address):
    with pytest.raises(AbsentError):
        resolve(address.format(api=filled.api, store=filled.store_url))


@pytest.mark.parametrize("path", ["/dandiset/000001", "/a.nwb?token=hush", "/link?token=hush"])
def test_a_closed_port_is_offline(nowhere, path):
    with pytest.raises(OfflineError, match=r"Cannot reach 127\.0\.0\.1") as caught:
        resolve(nowhere + path)
    assert "hush" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("answered", [0, 2, 3])
def test_a_silent_archive_is_given_up_after_two_tries(archive, monkeypatch, answered):
    monkeypatch.setenv("NWB_EXPLORE_HTTP_TIMEOUT", "0.2")
    archive.fail(*[None] * answered, "hang", "hang", server="api")
    with pytest.raises(OfflineError, match="silent"):
        resolve(archive.dandiset_url())


def test_listing_survives_a_busy_archive(filled):
    filled.fail(503, None, "drop", None, 429, "cut", 502, server="api")
    assert paths(filled.dandiset_url()) == PATHS


def test_mistaken_addresses_are_explained(archive):
    with pytest.raises(InputError, match="dandi-sandbox"):
        resolve("dandi://no-such-instance/000001/")
    with pytest.raises(InputError, match="six digits"):
        resolve("dandi://stand-in/12/")
    with pytest.raises(RemoteError, match="not a DANDI instance"):
        resolve(f"{archive.store_url}/dandiset/000001")
    with pytest.raises(InputError, match="malformed"):
        resolve("http://127.0.0.1:port/a.nwb")


class TestEmbargo:
    @pytest.fixture
    def url(self, archive, plain_file):
        archive.create("000002", embargoed=True)
        return archive.add("a.nwb", plain_file, dandiset="000002")

    def test_the_key_opens_it_and_goes_nowhere_else(
        self, archive, url, logged_in, caplog, tmp_path
    ):
        caplog.set_level(1)
        caplog.set_level(1, "dandi")
        [asset] = resolve(url)
        with pickle.loads(pickle.dumps(asset)).open() as file:
            assert len(file["units/spike_times"][:]) == 300_000
        assert not any(r.authorization for r in archive.log if r.server == "store")
        assert archive.key not in caplog.text
        assert archive.key.encode() not in pickle.dumps(asset)
        cached = list((tmp_path / "cache" / "ranges").rglob("*"))
        assert cached
        assert all(path.stat().st_mode & 0o077 == 0 for path in cached)

    def test_a_page_on_another_host_does_not_get_the_key(self, archive, logged_in):
        with ArchiveConnection(archive.key_variable.removesuffix("_API_KEY"), archive.api) as link:
            link.log_in()
            link.get(f"{archive.api}/info/")
            link.get(f"{archive.store_url}/next-page")
        assert [bool(request.authorization) for request in archive.log] == [True, False]

    def test_the_main_archives_key_is_not_offered_to_another(self, archive, url, monkeypatch):
        monkeypatch.setenv("DANDI_API_KEY", archive.key)
        with pytest.raises(DeniedError, match=f"needs an API key.*{archive.key_variable}"):
            resolve(url)
        assert not any(request.authorization for request in archive.log)

    def test_a_key_that_the_client_stored_is_used(self, archive, url, monkeypatch):
        service = "dandi-api-" + archive.key_variable.removesuffix("_API_KEY")
        monkeypatch.setattr("keyring.get_password", lambda *at: {(service, "key"): archive.key}[at])
        assert paths(url) == ["a.nwb"]

    @pytest.mark.parametrize(
        ("key", "reason"),
        [("wrong", "does not accept"), ("bad\nkey", "stray"), (None, "no such right")],
    )
    def test_other_keys_are_denied(self, archive, url, monkeypatch, key, reason):
        key = key or archive.strangers_key
        monkeypatch.setenv(archive.key_variable, key)
        with pytest.raises(DeniedError, match=reason) as caught:
            resolve(url)
        assert key not in str(caught.value)

    def test_a_stale_key_does_not_block_public_data(self, archive, plain_file, monkeypatch):
        monkeypatch.setenv(archive.key_variable, "wrong")
        assert paths(archive.add("open.nwb", plain_file)) == ["open.nwb"]


@pytest.mark.parametrize(
    "signature",
    ["X-Amz-Credential=hush&X-Amz-Signature=hush", "sv=1&se=2&sig=hush", "access_token=hush"],
)
def test_a_plain_address_is_recorded_without_its_credentials(archive, plain_file, signature):
    url = archive.serve(plain_file) + "?versionId=7"
    [asset] = resolve(url.replace("//", "//me:hush@") + "&" + signature)
    assert asset.url == asset.key == url
    assert "hush" not in f"{asset} {asset.identity()}"
    with asset.open() as file:
        assert "units" in file
    assert all(request.authorization for request in archive.log)


def test_files_told_apart_only_by_a_token_have_different_keys(archive, plain_file):
    url = archive.serve(plain_file, "download")
    [first], [second] = resolve(f"{url}?token=a"), resolve(f"{url}?token=b")
    assert first.key != second.key


def test_local_paths_are_not_remote_and_asking_imports_nothing_heavy():
    assert is_remote("DANDI:000123/0.240101.0001")
    assert not any(map(is_remote, ["a.nwb", "dandi/000123", r"C:\000123", "C:000123", "http.nwb"]))
    code = "import sys, nwb_explore.archive.resolve; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "nwb_explore.archive.resolve" in loaded
    assert not {"dandi", "requests", "h5py", "pynwb"} & set(loaded.split())
