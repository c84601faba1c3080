"""Files on plain web servers, whose addresses may carry credentials."""

import hashlib
import re
from urllib.parse import unquote, urlsplit, urlunsplit

from nwb_explore.errors import InputError
from nwb_explore.messages import say
from nwb_explore.storage.network.http import Connection, host
from nwb_explore.storage.network.ranges import range_headers, revision_of

from .asset import RemoteAsset

# Query fields with which S3, CloudFront, Google Cloud and Azure sign an address.
_SIGNING = re.compile(
    r"x-(amz|goog)-.*|signature|expires|policy|key-pair-id|awsaccesskeyid|googleaccessid"
    r"|sig|s[eiprstv]|spr|sip|srt|ss|sk(oid|tid|[estv])",
    re.IGNORECASE,
)
_SECRET = re.compile(r".*(token|key|secret|passw|auth|credential|signature).*|jwt", re.IGNORECASE)
_SIGNATURE = re.compile(r"(.*-)?signature|sig", re.IGNORECASE)


def may_be_archive(url: str) -> bool:
    """Tell whether an address could be DANDI's, or a link to it, such as a DOI."""
    match = re.fullmatch(r"(?i)https?://[^?#]*\.(nwb|zarr)/?([?#].*)?", url)
    return match is None or "/dandiset" in url


def without_credentials(url: str) -> str:
    """Drop the user name, password, signature and tokens from an address."""
    return _split_credentials(url)[0]


def web_asset(url: str) -> RemoteAsset:
    """Ask a server which content it has at an address."""
    public, tokens = _split_credentials(url)
    path = unquote(urlsplit(public).path).rstrip("/")
    label = public.partition("://")[2]
    key = public
    if tokens and not path.lower().endswith(".nwb"):
        # As in /download?token=..., the token may be all that tells two files apart.
        key += "#" + hashlib.sha256("&".join(tokens).encode()).hexdigest()[:12]
    if path.lower().endswith(".zarr"):
        return RemoteAsset(url=public, key=key, label=label, is_zarr=True)
    # Not HEAD, which an address signed for GET refuses.
    with (
        Connection() as connection,
        connection.get(url, headers=range_headers(0, 1), stream=True) as response,
    ):
        found = revision_of(response, 0, public)
    if not (found.etag or found.modified):
        say(
            f"{public}: the server gives neither an ETag nor a date, so a change to the file "
            "while it is read is noticed only if its size changes."
        )
    return RemoteAsset(
        url=public,
        key=key,
        label=label,
        size=found.size,
        etag=found.etag,
        modified=found.modified,
        given_url=url,
    )


def _split_credentials(url: str) -> tuple[str, list[str]]:
    """Give the public form of an address, and the query fields that looked like tokens."""
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise InputError(f"The address is malformed: {error}.") from None
    fields = [(unquote(item.partition("=")[0]), item) for item in parts.query.split("&") if item]
    if any(_SIGNATURE.fullmatch(name) for name, _ in fields):
        fields = [(name, item) for name, item in fields if not _SIGNING.fullmatch(name)]
    tokens = [item for name, item in fields if _SECRET.fullmatch(name)]
    query = "&".join(item for _, item in fields if item not in tokens)
    return urlunsplit((parts.scheme, host(url), parts.path, query, "")), tokens
