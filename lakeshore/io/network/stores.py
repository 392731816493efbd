"""Chooses fsspec's client for a bucket, with or without credentials, and the content type of an upload."""

import mimetypes
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from inspect import iscoroutinefunction
from typing import Any, TypeVar

from lakeshore.errors import LakeshoreError
from lakeshore.io.network.failures import UnavailableError, as_os_error

WEB, AZURE = ("http", "https"), ("az", "abfs", "abfss")
PACKAGES = {"s3": "s3fs", "gs": "gcsfs"} | dict.fromkeys(AZURE, "adlfs") | dict.fromkeys(WEB, "aiohttp")
OPTIONS = {"use_listings_cache": False}
# Only Azure's own domains, since the client sends the user's token to whichever the address names.
_AZURE_DOMAINS = ("core.windows.net", "core.chinacloudapi.cn", "core.usgovcloudapi.net")
_AZURE_HOST = re.compile(
    r"([a-z0-9$-]{3,63})@([a-z0-9]{3,24})"
    rf"(?:\.(?:dfs|blob)\.({'|'.join(map(re.escape, _AZURE_DOMAINS))}))?"
)
_CONTENT_TYPES = {  # where Python's table has none, or differs between machines
    ".csv": "text/csv; charset=utf-8",
    ".geojson": "application/geo+json",
    ".gpkg": "application/geopackage+sqlite3",
    ".html": "text/html; charset=utf-8",
    ".json": "application/json",
    ".las": "application/vnd.las",
    ".laz": "application/vnd.laszip",
    ".log": "text/plain; charset=utf-8",
    ".qml": "application/xml",
    ".tif": "image/tiff; application=geotiff",
    ".tiff": "image/tiff; application=geotiff",
    ".vrt": "application/xml",
    ".xml": "application/xml",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
}

Result = TypeVar("Result")


def file_system(scheme: str, **options: Any) -> Any:
    import fsspec

    try:
        return fsspec.filesystem("abfs" if scheme in AZURE else scheme, **OPTIONS, **options)
    except ImportError:
        raise LakeshoreError(
            f"{scheme}:// needs the package {PACKAGES[scheme]}. Install it on every machine."
        ) from None


@dataclass(frozen=True)
class Bucket:
    """A bucket or an Azure container."""

    scheme: str
    name: str
    account: str = ""  # this and the next are those of an Azure address that names them
    domain: str = ""

    @classmethod
    def parse(cls, scheme: str, host: str) -> "Bucket":
        if scheme in AZURE and (found := _AZURE_HOST.fullmatch(host)):
            return cls(scheme, found[1], found[2], found[3] or _AZURE_DOMAINS[0])
        if "@" in host or ":" in host:
            form = " Write CONTAINER@ACCOUNT after the slashes, with or without .dfs.core.windows.net."
            raise LakeshoreError(
                f"An {scheme}:// address cannot hold credentials. Set them in the environment."
                + (form if scheme in AZURE else "")
            )
        return cls(scheme, host)

    def address(self, key: object) -> str:
        """A key's address for the client."""
        return f"{'abfs' if self.scheme in AZURE else self.scheme}://{self.name}{key}"

    def client(self, anonymous: bool = False) -> Any:
        options: dict[str, Any] = {}
        if anonymous:
            options = {"token": "anon"} if self.scheme == "gs" else {"anon": True}
        if self.account:
            self._check_account()
            options |= {"account_name": self.account, "account_host": f"{self.account}.blob.{self.domain}"}
        try:
            client = file_system(self.scheme, **options)
        except ValueError:
            if self.scheme not in AZURE:
                raise
            raise LakeshoreError(
                f"{self.scheme}://{self.name} needs an Azure account and valid settings. Write "
                "CONTAINER@ACCOUNT after the slashes, or check the AZURE_STORAGE variables."
            ) from None
        if self.scheme in AZURE and client.credential is not None:
            _require_token(client)
        return client

    def read(self, request: Callable[[Any], Result]) -> Result:
        """Make a request with the credentials at hand. If there are none, or they are refused, go without."""
        if self in _PUBLIC:
            try:
                return request(self.client(anonymous=True))
            except Exception as error:  # only a part of the bucket may be public
                if not isinstance(as_os_error(error, self.name), PermissionError):
                    raise
            return request(self.client())
        try:
            return request(self.client())
        except Exception as error:
            if not isinstance(as_os_error(error, self.name), PermissionError):
                raise
            refusal = error
        try:
            result = request(self.client(anonymous=True))
        except Exception as error:
            failure = as_os_error(error, self.name)
            # To a stranger, Azure says of a private container that it does not exist.
            is_sure = self.scheme not in AZURE or getattr(error.__cause__, "error_code", "") == "BlobNotFound"
            is_absent = isinstance(failure, FileNotFoundError) and is_sure
            is_outage = isinstance(failure, UnavailableError) and (failure.status or 500) >= 429
            if is_absent:
                _PUBLIC.add(self)
            if is_absent or is_outage or isinstance(failure, TimeoutError):
                raise
        else:
            if result != {} or self.scheme not in AZURE:  # its client lists such a container as empty
                _PUBLIC.add(self)
                return result
        raise refusal

    def upload_options(self, name: str) -> dict[str, Any]:
        """The client's option for the content type of a file with this name."""
        suffix = os.path.splitext(name)[1].lower()  # noqa: PTH122
        kind = _CONTENT_TYPES.get(suffix) or mimetypes.types_map.get(suffix, "application/octet-stream")
        if self.scheme not in AZURE:
            return {"ContentType" if self.scheme == "s3" else "content_type": kind}
        from azure.storage.blob import ContentSettings

        return {"content_settings": ContentSettings(content_type=kind)}

    def _check_account(self) -> None:
        """adlfs prefers a connection string to the address, and would use another account's container."""
        stated = re.search(r"(?i)AccountName=(\w+)", os.environ.get("AZURE_STORAGE_CONNECTION_STRING", ""))
        if stated and stated[1].lower() != self.account:
            raise LakeshoreError(
                f"The address is in the Azure account {self.account}, and AZURE_STORAGE_CONNECTION_STRING is "
                f"for {stated[1]}. Unset it, or correct the address."
            )


@cache
def _require_token(client: Any) -> None:
    """Raise if Azure's client cannot log in. In a request, it would try that for over a minute."""
    from fsspec.asyn import sync

    if iscoroutinefunction(getattr(client.credential, "get_token", None)):
        sync(client.loop, client.credential.get_token, "https://storage.azure.com/.default")


_PUBLIC: set[Bucket] = set()  # those that this process has read without credentials
