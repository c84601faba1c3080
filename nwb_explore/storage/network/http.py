"""HTTP with timeouts and bounded retries, and errors that say what kind of failure it was."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3

from nwb_explore.errors import InputError

T = TypeVar("T")

TIMEOUT_VARIABLE = "NWB_EXPLORE_HTTP_TIMEOUT"
PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0)
_DEFAULT_TIMEOUT = 20.0
_MOST_TIMEOUTS = 2
_LONGEST_RETRY_AFTER = 30.0
_BUSY = frozenset({408, 429, 500, 502, 503, 504})
_TIMEOUTS = (requests.Timeout, urllib3.exceptions.TimeoutError, TimeoutError)


class RemoteError(InputError):
    """A server cannot give what was asked of it."""


class OfflineError(RemoteError):
    """The server cannot be reached, does not answer, or keeps failing."""


class DeniedError(RemoteError):
    """The server refuses access."""


class AbsentError(RemoteError):
    """The server has no such thing."""


class ChangedError(RemoteError):
    """The file on the server is no longer the one that was being read."""


class _BusyError(Exception):
    def __init__(self, response: requests.Response) -> None:
        super().__init__(f"it keeps answering with HTTP {response.status_code}")
        wait = response.headers.get("Retry-After", "")
        self.wait = min(float(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0.0


def number_setting(variable: str, default: float) -> float:
    """Read a number that is zero or more from the environment."""
    text = os.environ.get(variable, "")
    try:
        value = float(text or default)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f'{variable} is "{text}". Set it to a number such as {default:g}.')
    return value


def timeout() -> float:
    """Give the seconds of silence after which a request is given up."""
    return number_setting(TIMEOUT_VARIABLE, _DEFAULT_TIMEOUT) or _DEFAULT_TIMEOUT


def host(url: str) -> str:
    """Give an address's host and port, without any user name or password."""
    return urlsplit(url).netloc.rpartition("@")[2]


def with_retries(url: str, attempt: Callable[[], T]) -> T:
    """Repeat an exchange with a server until it works or the few retries are spent."""
    pauses, timeouts = iter(PAUSES), 0
    while True:
        wait, hopeless = 0.0, False
        try:
            return attempt()
        except _BusyError as error:
            reason, wait = str(error), error.wait
        except requests.exceptions.SSLError:
            reason = "no secure connection could be made, or its certificate is not trusted"
        except requests.TooManyRedirects:
            reason, hopeless = "it redirects in a circle", True
        except _TIMEOUTS:
            timeouts += 1
            reason = f"it is silent for too long (the limit is set by {TIMEOUT_VARIABLE})"
            hopeless = timeouts >= _MOST_TIMEOUTS
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            reason, hopeless = "the address, or one that it redirects to, is malformed", True
        except (OSError, urllib3.exceptions.HTTPError):
            reason = "the connection cannot be made or keeps breaking"
        # Raised out here, unchained: the libraries' own messages quote signed addresses.
        pause = next(pauses, None)
        if hopeless or pause is None:
            raise OfflineError(
                f"Cannot reach {host(url)}: {reason}. Check the address and your network "
                "connection, or try again later."
            )
        time.sleep(max(pause, wait))


def refuse_failure(response: requests.Response, what: str) -> None:
    """Raise the error that a response's status stands for, if any."""
    status = response.status_code
    if status in (401, 403):
        raise DeniedError(
            f"{what}: access denied (HTTP {status}). The data are private, or the address "
            "has expired."
        )
    if status in (404, 410):
        raise AbsentError(f"{what}: not found (HTTP {status}). Check the address.")
    if status >= 400:
        raise RemoteError(f"{what}: the server refused the request (HTTP {status}).")


class Connection(requests.Session):
    """A session whose every request has a timeout and bounded retries.

    Parameters
    ----------
    patience
        Multiplies the timeout, for requests that carry a large body.
    """

    def __init__(self, *, patience: float = 1.0) -> None:
        super().__init__()
        self.timeout = timeout() * patience

    def request(self, method: Any, url: Any, *args: Any, **options: Any) -> requests.Response:
        """Send a request, and again if the network or the server fails for a moment."""
        return with_retries(url, lambda: self.request_once(method, url, *args, **options))

    def request_once(self, method: str, url: str, *args: Any, **options: Any) -> requests.Response:
        """Send a request from inside `with_retries`."""
        response = super().request(method, url, *args, **{**options, "timeout": self.timeout})
        if response.status_code in _BUSY:
            response.close()
            raise _BusyError(response)
        return response
