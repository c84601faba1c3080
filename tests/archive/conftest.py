import ipaddress
import socket

import pytest
from dandi.utils import _get_instance
from support.archive import Archive, closed_port
from support.plain_nwb import write_plain_nwb

from nwb_explore.storage.network import http


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    """Give each test its own cache and instant retries, and keep it on loopback."""
    monkeypatch.setenv("NWB_EXPLORE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHON_KEYRING_BACKEND", "keyring.backends.null.Keyring")
    monkeypatch.setenv("NO_ET", "1")
    monkeypatch.setenv("DANDI_NO_ET", "1")
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(http, "PAUSES", (0.0,) * len(http.PAUSES))
    _get_instance.cache_clear()  # the client remembers instances by address, and ports recur
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **options):
        if not (host[0].isdigit() and ipaddress.ip_address(host).is_loopback):
            pytest.fail(f"A test tried to reach {host}")
        return look_up(host, *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)


@pytest.fixture
def archive():
    with Archive() as archive:
        yield archive


@pytest.fixture
def logged_in(archive, monkeypatch):
    monkeypatch.setenv(archive.key_variable, archive.key)


@pytest.fixture
def nowhere():
    """The address of a loopback port on which nothing listens."""
    with closed_port() as holder:
        yield f"http://127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture(scope="session")
def plain_file(tmp_path_factory):
    """A valid, read-only NWB file with 2.4 MB of spikes."""
    path = tmp_path_factory.mktemp("plain") / "plain.nwb"
    return write_plain_nwb(path, spikes_per_unit=100_000)
