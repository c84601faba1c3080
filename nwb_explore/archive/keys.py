"""Find the user's API key for an archive, and send it there alone, only when asked for it."""

import os
from typing import Any
from urllib.parse import urlsplit

import requests

from nwb_explore.storage.network.http import Connection, DeniedError


def key_variable(instance: str) -> str:
    """Name the variable in which the dandi client, too, looks for an instance's key."""
    return f"{instance.upper().replace('-', '_')}_API_KEY"


def find_key(instance: str) -> str | None:
    """Look in the environment, then where the dandi client keeps keys. Nothing is stored."""
    key = os.environ.get(key_variable(instance))
    if not key:
        import keyring

        try:
            key = keyring.get_password(f"dandi-api-{instance}", "key")
        except Exception:  # each backend fails in its own way when locked or absent
            return None
    return key.strip() if key else None


class ArchiveConnection(Connection):
    """A connection that answers an archive's refusal with the user's key.

    Public data are read without the key, so a stale one does not stand in their way.

    Parameters
    ----------
    instance
        The archive's name, as the dandi client gives it.
    api
        The address of its API. No other scheme, host or port sees the key.
    """

    def __init__(self, instance: str, api: str) -> None:
        super().__init__()
        self._instance = instance
        self._origin = urlsplit(api)[:2]
        self._key: str | None = None
        self.auth = self._sign

    def log_in(self) -> None:
        """Send the key from now on."""
        key = find_key(self._instance)
        if not key:
            raise self._denied("needs an API key (the data are embargoed, or this is an upload)")
        if not (key.isascii() and key.isprintable()):
            raise self._denied("cannot be sent the API key, which holds a stray character")
        self._key = key

    def request_once(self, method: str, url: str, *args: Any, **options: Any) -> requests.Response:
        """Send a request, and again with the key if the archive asks for one."""
        response = super().request_once(method, url, *args, **options)
        # A refusal after a redirect is the object store's, and no key would help.
        if response.status_code not in (401, 403) or not self._is_archive(response.url):
            return response
        response.close()
        if self._key is None:
            self.log_in()
            return self.request_once(method, url, *args, **options)
        if response.status_code == 401:
            raise self._denied("does not accept the API key")
        raise self._denied("says that the API key's owner has no such right to this dandiset")

    def _is_archive(self, url: str | None) -> bool:
        return urlsplit(url or "")[:2] == self._origin

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        # requests itself drops the header when a redirect leaves the origin.
        if self._key and self._is_archive(request.url):
            request.headers["Authorization"] = f"token {self._key}"
        return request

    def _denied(self, reason: str) -> DeniedError:
        variable = key_variable(self._instance)
        # A shell cannot export a name that holds a dot or a colon.
        how = "" if variable.isidentifier() else f", as in: env '{variable}=KEY' nwb-explore .."
        return DeniedError(
            f"Access denied: {self._origin[1]} {reason}. Put the key of one of the "
            f"dandiset's owners in the environment variable {variable}{how}."
        )
