"""List the NWB assets that a DANDI address names."""

from contextlib import suppress
from urllib.parse import unquote

from dandi.consts import DandiInstance, known_instances
from dandi.dandiapi import AssetType, BaseRemoteAsset, DandiAPIClient
from dandi.dandiarchive import (
    AssetFolderURL,
    AssetItemURL,
    MultiAssetURL,
    ParsedDandiURL,
    _dandi_url_parser,
    parse_dandi_url,
)
from dandi.exceptions import NotFoundError, UnknownURLError

from nwb_explore.errors import InputError, counted, listing
from nwb_explore.messages import say
from nwb_explore.storage.network.http import AbsentError, Connection
from nwb_explore.storage.network.ranges import range_headers

from .asset import RemoteAsset
from .client import NotAnArchiveError, connect, discovering
from .web import without_credentials


def list_assets(url: str) -> list[RemoteAsset]:
    """List the NWB assets at an address; none only if it is not an archive's."""
    what = without_credentials(url) if _is_web(url) else url
    parsed = _parse(url, what)
    if parsed is None:
        return []
    with connect(parsed.instance, what) as client:
        # The listing then holds each asset's etag, which saves a request for each.
        client.session.params = {"metadata": "true"}
        found = {asset.identifier: asset for asset in _find(parsed, client)}.values()
        assets = [
            _describe(asset, parsed.instance)
            for asset in sorted(found, key=lambda asset: asset.path)
            if asset.path.lower().endswith(".nwb") or asset.asset_type is AssetType.ZARR
        ]
    if not assets:
        paths = listing((asset.path for asset in found), 3)
        raise AbsentError(f"{what} holds no NWB file" + (f", only {paths}." if found else "."))
    if others := len(found) - len(assets):
        say(f"{what}: passing over {counted(others, 'asset')} in formats other than NWB.")
    return assets


def _parse(url: str, what: str) -> ParsedDandiURL | None:
    # The client would follow a link itself, but retries for 18 minutes when offline.
    hops = _redirects(url) if _is_web(url) and not _is_direct(url) else [url]
    direct = next(filter(_is_direct, hops), None)
    try:
        if direct is not None:
            with discovering(what):
                parsed = parse_dandi_url(direct, glob="*" in unquote(direct))
            if isinstance(parsed, MultiAssetURL) and "/assets/?" in direct:
                parsed.path = unquote(parsed.path)  # the client leaves these two forms encoded
            return parsed
    except NotAnArchiveError:
        if "/dandiset" in url:
            raise
    except UnknownURLError:
        pass
    if _is_web(url):
        return None
    raise InputError(
        f"{what} is not a DANDI address. Write dandi://INSTANCE/DANDISET[@VERSION]/[PATH], with "
        f"a dandiset of six digits and an instance from: {listing(known_instances)}."
    )


def _is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def _is_direct(url: str) -> bool:
    """Tell whether the client can parse an address without following redirects."""
    for pattern, settings, _ in _dandi_url_parser.known_urls:
        if pattern.fullmatch(url):
            return "handle_redirect" not in settings
    return False


def _redirects(url: str) -> list[str]:
    with (
        Connection() as connection,
        connection.get(url, headers=range_headers(0, 1), stream=True) as response,
    ):
        return [hop.url for hop in (*response.history, response)]


def _find(parsed: ParsedDandiURL, client: DandiAPIClient) -> list[BaseRemoteAsset]:
    try:
        return list(parsed.get_assets(client, order="path", strict=True))
    except NotFoundError:
        if isinstance(parsed, AssetItemURL):  # perhaps a folder, without its final slash
            place = (parsed.instance, parsed.dandiset_id, parsed.version_id, parsed.path)
            with suppress(NotFoundError):
                return _find(AssetFolderURL(*place), client)
        raise


def _describe(asset: BaseRemoteAsset, instance: DandiInstance) -> RemoteAsset:
    api = instance.api.rstrip("/")
    is_zarr = asset.asset_type is AssetType.ZARR
    # An asset that is named by its id alone belongs to no one dandiset.
    dandiset, version = getattr(asset, "dandiset_id", None), getattr(asset, "version_id", None)
    etag = None
    with suppress(NotFoundError):
        etag = None if is_zarr else asset.get_raw_digest()
    return RemoteAsset(
        url=f"{api}{asset.api_path}download/",
        key=f"{api}/dandisets/{dandiset}/{asset.path}" if dandiset else f"{api}{asset.api_path}",
        label=f"{dandiset}/{asset.path}" if dandiset else asset.path,
        size=asset.size,
        etag=etag,
        is_zarr=is_zarr,
        instance=instance.name,
        api=api,
        dandiset=dandiset,
        version=version,
        asset_id=asset.identifier,
        path=asset.path,
    )
