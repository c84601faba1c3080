"""One remote file: where it is, exactly which content, and how to open it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nwb_explore.errors import InputError

if TYPE_CHECKING:
    import h5py


@dataclass(frozen=True, kw_only=True)
class RemoteAsset:
    """A file on DANDI or on a web server, pinned to the content it had when it was resolved.

    Attributes
    ----------
    url
        A lasting address without credentials, which resolves to exactly this asset.
    key
        Names the source apart from its content: it survives a new version or signature.
    label
        A short name for tables and messages.
    given_url
        For plain HTTP, the address as the user gave it. It may be signed, and workers need it
        to read the file, but it is in no label, key, identity or repr. An archive's API key is
        never held: each process finds it in its own environment.
    """

    url: str
    key: str
    label: str
    size: int = 0
    etag: str | None = None
    modified: str | None = None
    is_zarr: bool = False
    instance: str | None = None
    api: str | None = None
    dandiset: str | None = None
    version: str | None = None
    asset_id: str | None = None
    path: str | None = None
    given_url: str | None = field(default=None, repr=False, compare=False)

    def identity(self) -> dict[str, str | int]:
        """Give all that is known of which file this is, for provenance."""
        names = ("url", "dandiset", "version", "asset_id", "path", "etag", "modified", "size")
        return {name: value for name in names if (value := getattr(self, name))}

    def open(self) -> "h5py.File":
        """Open the file for reading by ranges. Closing it releases everything."""
        from nwb_explore.storage.network.http import Connection
        from nwb_explore.storage.network.ranges import RangeFetcher, Revision
        from nwb_explore.storage.network.remote import open_remote

        from .keys import ArchiveConnection

        if self.is_zarr:
            raise InputError(
                f"{self.label} is stored as Zarr, which is not supported. Only NWB files in "
                "HDF5 can be read."
            )
        connection: Connection
        if self.instance and self.api:
            url = f"{self.api}/assets/{self.asset_id}/download/"
            # The object store need not repeat the archive's etag, so its first reply sets it.
            expected, connection = Revision(self.size), ArchiveConnection(self.instance, self.api)
        else:
            url = self.given_url or self.url
            expected, connection = Revision(self.size, self.etag, self.modified), Connection()
        # An etag means something only on its own server, and a weak one promises no equal bytes.
        exact = self.etag and not self.etag.startswith("W/")
        content = f"{self.api or self.key} {self.etag} {self.size}" if exact else None
        fetcher = RangeFetcher(url, expected, self.label, connection)
        return open_remote(fetcher, content=content, label=self.label)
