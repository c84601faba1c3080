"""Fetch byte ranges of one unchanging file over HTTP."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import requests
import urllib3

from .http import ChangedError, Connection, RemoteError, refuse_failure, with_retries

_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_EXPIRED = frozenset({400, 401, 403, 404, 410})  # object stores differ in how they say it
_SLOWEST_BYTES_PER_SECOND = 1000
_PROGRESS_BYTES = 256 << 10


@dataclass(frozen=True)
class Revision:
    """What a server says about a file's content; None where it says nothing."""

    size: int
    etag: str | None = None
    modified: str | None = None

    def contradicts(self, other: "Revision") -> bool:
        """Tell whether the two cannot be the same content."""
        if self.size != other.size:
            return True
        if self.etag and other.etag:
            return self.etag != other.etag
        return bool(self.modified and other.modified) and self.modified != other.modified


def range_headers(start: int, stop: int) -> dict[str, str]:
    """Ask for bytes as they are stored: a range of a compressed reply would be other bytes."""
    return {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}


def revision_of(response: requests.Response, start: int, label: str) -> Revision:
    """Check that a response holds a range from `start`, and tell which content it is from."""
    headers = response.headers
    if response.status_code == 416:
        raise RemoteError(f"{label}: the file on the server is empty or has been cut short.")
    refuse_failure(response, label)
    if response.status_code != 206 and headers.get("Content-Type", "").startswith("text/html"):
        raise RemoteError(f"{label} is a web page. Give the address of the NWB file itself.")
    sent = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
    encoded = headers.get("Content-Encoding", "identity") != "identity"
    if response.status_code != 206 or not sent or int(sent[1]) != start or encoded:
        raise RemoteError(
            f"{label}: the server ignores HTTP Range requests, so the file cannot be read in "
            "parts. Download it, and give the path of the copy."
        )
    etag = headers.get("ETag", "").replace('"', "")
    return Revision(int(sent[3]), etag or None, headers.get("Last-Modified"))


class RangeFetcher:
    """Fetches ranges, resuming broken transfers and renewing expired signed addresses.

    Parameters
    ----------
    url
        A lasting address, which may redirect to a short-lived one.
    expected
        The content to read. A reply from any other raises `ChangedError`.
    label
        Names the file in messages.
    connection
        Closed with the fetcher.
    """

    def __init__(self, url: str, expected: Revision, label: str, connection: Connection) -> None:
        self.size = expected.size
        self._url = self._current_url = url
        self._expected = expected
        self._label = label
        self._connection = connection

    def fetch(self, start: int, stop: int) -> bytearray:
        """Give exactly the bytes from `start` up to `stop`."""
        data = bytearray()
        while len(data) < stop - start:
            with_retries(self._current_url, lambda: self._extend(data, start, stop))
        return data

    def close(self) -> None:
        """Close the sockets."""
        self._connection.close()

    def _extend(self, data: bytearray, start: int, stop: int) -> None:
        """Append what one response gives of the part that is still missing."""
        before = len(data)
        with self._request(start + before, stop) as response:
            self._check(revision_of(response, start + before, self._label))
            if response.history:
                self._current_url = response.url
            deadline = time.monotonic() + self._connection.timeout
            # A break is judged below, by how much arrived before it.
            with suppress(urllib3.exceptions.ProtocolError, urllib3.exceptions.SSLError):
                while missing := stop - start - len(data):
                    block = response.raw.read1(min(missing, 1 << 20))
                    if not block:
                        break
                    data += block
                    deadline += len(block) / _SLOWEST_BYTES_PER_SECOND
                    if time.monotonic() > deadline:
                        raise TimeoutError
        # A transfer that got well ahead costs no retry, so a long one outlasts a poor link.
        if len(data) < stop - start and len(data) - before < _PROGRESS_BYTES:
            raise ConnectionError

    def _request(self, start: int, stop: int) -> requests.Response:
        get = partial(
            self._connection.request_once, "GET", headers=range_headers(start, stop), stream=True
        )
        response = get(self._current_url)
        was_redirected = self._current_url != self._url or response.history
        if response.status_code in _EXPIRED and was_redirected:
            response.close()
            self._current_url = self._url
            response = get(self._url)
        return response

    def _check(self, found: Revision) -> None:
        if found.contradicts(self._expected):
            raise ChangedError(
                f"{self._label} changed on the server while it was being read. Run again to "
                "read the new file."
            )
        if not (self._expected.etag or self._expected.modified):
            self._expected = found
