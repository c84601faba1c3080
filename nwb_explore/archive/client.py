"""The dandi client, with this package's timeouts, retries, key handling and errors.

Left alone, the client waits for ever on a silent server, retries for a minute when offline, and
prompts for a key that it then stores. Giving it our `Connection` mends all three.
"""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import dandi.utils
import requests
from dandi.consts import DandiInstance, known_instances
from dandi.dandiapi import DandiAPIClient
from dandi.exceptions import CliVersionError, NotFoundError, SchemaVersionError

from nwb_explore.errors import InputError, options
from nwb_explore.storage.network.http import (
    AbsentError,
    Connection,
    OfflineError,
    RemoteError,
    refuse_failure,
)

from .keys import ArchiveConnection

# The client logs each failure, with a traceback, before it raises it. We report it once.
logging.getLogger("dandi").addHandler(logging.NullHandler())
_substituting = threading.RLock()


class NotAnArchiveError(RemoteError):
    """The server answers, but not as a DANDI instance does."""


@contextmanager
def substituted(module: ModuleType, name: str, value: object) -> Iterator[None]:
    """Swap a name inside the client, at the two places where it takes no session from outside."""
    with _substituting:
        original = getattr(module, name)
        setattr(module, name, value)
        try:
            yield
        finally:
            setattr(module, name, original)


@contextmanager
def discovering(what: str) -> Iterator[None]:
    """Bound the requests by which the client learns where an instance's API is."""
    with Connection() as connection, substituted(dandi.utils, "requests", connection):
        try:
            yield
        except RuntimeError as error:
            if isinstance(error, CliVersionError):
                raise RemoteError(f"{what}: {error}") from None
            if isinstance(error.__context__, OfflineError):
                raise error.__context__ from None
            raise NotAnArchiveError(f"{what}: the server is not a DANDI instance.") from None


def find_instance(name: str) -> DandiInstance:
    """Look up an instance by its name or address."""
    if name not in known_instances and not name.lower().startswith(("http://", "https://")):
        raise InputError(
            f'"{name}" is neither an address nor a DANDI instance. {options(name, known_instances)}'
        )
    with discovering(name):
        return dandi.utils.get_instance(name)


@contextmanager
def connect(instance: DandiInstance, what: str) -> Iterator[DandiAPIClient]:
    """Give a client for an instance, and word its failures as being about `what`."""
    # Otherwise the client reports to a third party, which the archive's own version check makes
    # needless.
    os.environ.setdefault("DANDI_NO_ET", "1")
    with DandiAPIClient(dandi_instance=instance) as client:
        connection = ArchiveConnection(instance.name, instance.api)
        connection.headers = client.session.headers
        client.session = connection
        with worded(what):
            yield client


@contextmanager
def worded(what: str) -> Iterator[None]:
    """Turn the client's exceptions into ours."""
    try:
        yield
    except InputError:
        raise
    except NotFoundError as error:
        raise AbsentError(f"{what}: not found. {str(error).strip()}") from None
    except SchemaVersionError as error:
        raise RemoteError(f"{what}: {error}") from None
    except requests.HTTPError as error:
        if error.response is None:
            raise
        if error.response.status_code in (400, 409):  # the archive says why in the body
            raise RemoteError(f"{what}: the archive refused: {error.response.text[:500]}") from None
        refuse_failure(error.response, what)
        raise
    except (ValueError, KeyError) as error:
        raise RemoteError(f"{what}: the archive's answer cannot be understood: {error}") from None
