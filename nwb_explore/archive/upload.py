"""Send files to a dandiset's draft with the dandi client."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import dandi.files.bases
from dandi.dandiapi import AssetType, RemoteAsset, RemoteDandiset, RESTFullAPIClient
from dandi.exceptions import NotFoundError
from dandi.files import NWBAsset
from dandi.misctypes import Digest
from dandischema.digests.dandietag import PartGenerator

from nwb_explore.messages import progress
from nwb_explore.storage.network.http import Connection, RemoteError

from .client import connect, find_instance, substituted, worded

# A part holds 64 MB or more, and the timeout covers the sending of all of it.
_PATIENCE_FOR_A_PART = 45


@dataclass(frozen=True)
class Transfer:
    """A file, and the asset that is now at its path in the draft, if any."""

    file: NWBAsset
    digest: Digest
    present: RemoteAsset | None

    @property
    def action(self) -> Literal["add", "keep", "replace"]:
        """What it takes for the draft to hold the file. Content decides, never dates."""
        if self.present is None:
            return "add"
        is_blob = self.present.asset_type is AssetType.BLOB
        return "keep" if is_blob and self.present.get_digest() == self.digest else "replace"


@contextmanager
def open_draft(instance: str, dandiset: str, *, writing: bool) -> Iterator[RemoteDandiset]:
    """Reach a draft. For writing, a missing or wrong key shows now, before any file is hashed."""
    with connect(find_instance(instance), f"Dandiset {dandiset} on {instance}") as client:
        if writing:
            client.session.log_in()
            client.get("/auth/token")
            client.check_schema_version()
        client.session.params = {"metadata": "true"}
        yield client.get_dandiset(dandiset, "draft", lazy=False)


def plan(draft: RemoteDandiset, file: Path, path: str) -> Transfer:
    """Compare a file with what the draft holds at a path."""
    local = NWBAsset(filepath=file.absolute(), dandiset_path=None, path=path)
    present = None
    with suppress(NotFoundError):
        present = draft.get_asset_by_path(path)
    return Transfer(local, local.get_digest(), present)


def send(draft: RemoteDandiset, transfer: Transfer) -> None:
    """Upload a file. It replaces the asset seen when planning, and no other."""
    try:
        _send(draft, transfer)
    except RemoteError:
        # If the reply to the last request was lost, its repetition is refused as a duplicate.
        if plan(draft, transfer.file.filepath, transfer.file.path).action != "keep":
            raise


def _send(draft: RemoteDandiset, transfer: Transfer) -> None:
    file = transfer.file
    try:
        metadata = file.get_metadata(digest=transfer.digest, ignore_errors=False)
    except Exception as error:  # such as a species that has to be looked up, and is not found
        raise RemoteError(f"{file.filepath}: its metadata cannot be extracted: {error}") from None
    steps = file.iter_upload(
        draft, metadata.model_dump(mode="json", exclude_none=True), replacing=transfer.present
    )
    parts = (step for step in steps if step["status"] == "uploading")
    n_parts = len(PartGenerator.for_file_size(file.size))
    with worded(file.path), substituted(dandi.files.bases, "RESTFullAPIClient", _store_client):
        try:
            for _ in progress(parts, f"Parts of {file.path}", n_parts):
                pass
        except RuntimeError as error:  # how the client reports checksums that disagree
            raise RemoteError(f"{file.filepath} did not arrive intact: {error}") from None


def _store_client(url: str) -> RESTFullAPIClient:
    return RESTFullAPIClient(url, session=Connection(patience=_PATIENCE_FOR_A_PART))
