"""Files on an object store or a web server, behind the part of pathlib's interface that we use.

fsspec's own tests for files and folders, and so universal-pathlib's, take a failed request for "absent".
A mosaic would then silently lack tiles. Here every request is repeated, and raises if it keeps failing.
"""

import errno
import hashlib
import io
import posixpath
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import total_ordering
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from lakeshore.errors import LakeshoreError, redact

ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)", re.DOTALL)  # pathlib leaves one slash of the two
OPTIONS = {"use_listings_cache": False}
PAUSES = (0.2, 1.0, 4.0)  # seconds between attempts, on top of those that the store's own client makes
TIMEOUT = 20.0  # seconds for a small request; the clients would wait many minutes for a silent server
_SLOWEST = 50_000  # bytes a second, for the time that a range may take on top of that
_WEB = ("http", "https")
_STORES = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs"} | dict.fromkeys(_WEB, "aiohttp")
_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "azure", "fsspec")
_BUFFER = 1 << 14  # bytes


class FileStatus(NamedTuple):
    st_size: int
    st_mtime_ns: int  # a digest of the ETag, or else of the time: it changes when the content does


@total_ordering
@dataclass(frozen=True, repr=False)
class Url:
    """The address of a remote file or folder, which can be used like a `Path`."""

    scheme: str
    host: str  # or bucket
    key: PurePosixPath  # from the root
    user: str = field(default="", compare=False)  # this and the next may hold credentials
    query: str = field(default="", compare=False)
    listed: FileStatus | None = field(default=None, compare=False)  # as a listing has given it

    @classmethod
    def parse(cls, text: str) -> "Url | None":
        """The address in this text, or None if it is a local path."""
        if (found := ADDRESS.match(text)) is None:
            return None
        scheme, rest = found[1].lower(), found[2]
        if scheme not in _STORES:
            raise LakeshoreError(f"{scheme}:// addresses are not known. Choose from: {', '.join(_STORES)}.")
        if scheme not in _WEB:
            if "@" in (host := rest.partition("/")[0]) or ":" in host:
                raise LakeshoreError(
                    f"An {scheme}:// address cannot hold credentials. Set them in the environment."
                )
            return cls(scheme, host, PurePosixPath("/")) / rest.partition("/")[2]
        parts = urlsplit(f"//{rest}")
        user, _, host = parts.netloc.rpartition("@")
        return cls(scheme, host, PurePosixPath(parts.path or "/"), user, parts.query)

    def __str__(self) -> str:
        """The address without its credentials."""
        return f"{self.scheme}://{self.host}{self.key}"

    def __repr__(self) -> str:
        """The address with a digest of its query, which tells the pages of one address apart."""
        return f"Url({self}, {hashlib.sha256(self.query.encode()).hexdigest()[:8]})"

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __truediv__(self, name: object) -> "Url":
        return self._at(posixpath.normpath(self.key / str(name)))

    @property
    def is_web(self) -> bool:
        return self.scheme in _WEB

    @property
    def name(self) -> str:
        return unquote(self.key.name) if self.is_web else self.key.name or self.host

    @property
    def stem(self) -> str:
        return self.key.stem

    @property
    def suffix(self) -> str:
        return self.key.suffix

    @property
    def parent(self) -> "Url":
        return self._at(self.key.parent)

    def with_name(self, name: str) -> "Url":
        return self._at(self.key.with_name(name))

    def with_suffix(self, suffix: str) -> "Url":
        return self._at(self.key.with_suffix(suffix))

    def relative_to(self, other: "Url") -> PurePosixPath:
        return self.key.relative_to(other.key)

    def is_relative_to(self, other: object) -> bool:
        return (
            isinstance(other, Url) and self._at("/") == other._at("/") and self.key.is_relative_to(other.key)
        )

    def resolve(self) -> "Url":
        return self

    absolute = resolve

    def stat(self) -> FileStatus:
        if self.listed is None and (about := self._ask("info", **self._deadline()))["type"] == "file":
            if about.get("size") is None:
                raise OSError(errno.EIO, "the server does not give its size", str(self))
            return _status(about)
        if self.listed is None:
            raise IsADirectoryError(errno.EISDIR, "Is a folder", str(self))
        return self.listed

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(self._ask("info", **self._deadline()))
        return False

    def is_file(self) -> bool:
        with suppress(FileNotFoundError, IsADirectoryError):
            return bool(self.stat())
        return False

    def is_dir(self) -> bool:
        """Whether this is a folder. In a store, one exists only while it holds a file."""
        return self.exists() and not self.is_file()

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        """Do nothing, since a store has no folders to make."""

    def iterdir(self) -> list["Url"]:
        with suppress(FileNotFoundError):
            return self._entries(self._ask("ls", detail=True))
        return []

    def glob(self, pattern: str) -> list["Url"]:
        first, _, rest = pattern.partition("/")
        if first == "**":
            return [url for url in self.files() if url.relative_to(self).match(rest or "*")]
        if not re.search(r"[*?\[]", first):
            return (self / first).glob(rest) if rest else [url for url in [self / first] if url.exists()]
        found = [url for url in self.iterdir() if fnmatchcase(url.name.lower(), first.lower())]
        return [url for inner in found if not inner.listed for url in inner.glob(rest)] if rest else found

    def require_answer(self) -> None:
        """Raise if the server is silent. A listing may take any time, so this goes before one."""
        try:
            self.exists()
        except OSError as error:  # any other is for the listing to meet
            if isinstance(error, TimeoutError):
                raise

    def files(self) -> list["Url"]:
        """The files in this folder, at any depth."""
        if self.is_web:  # whose pages of links list one folder each
            return [url for entry in self.iterdir() for url in ([entry] if entry.suffix else entry.files())]
        with suppress(FileNotFoundError):
            return self._entries(self._ask("find", detail=True).values())
        return []

    def read_bytes(self) -> bytes:
        return self._ask("cat_file")

    def read_range(self, start: int, end: int) -> bytes:
        content = self._ask("cat_file", start=start, end=end, **self._deadline(end - start))
        if len(content) > end - start:
            raise OSError(errno.EIO, "its server cannot send a part of a file (HTTP ranges)", str(self))
        return content

    def write_bytes(self, content: bytes) -> None:
        self._ask("pipe_file", content)

    @contextmanager
    def open(self, mode: str = "rb", buffering: int = -1) -> Iterator[Any]:
        """Open for reading or writing bytes.

        What is written appears whole, once the `with` block succeeds.
        """
        with self.reader() if mode == "rb" else io.BytesIO() as stream:
            yield stream
            if isinstance(stream, io.BytesIO):
                self.write_bytes(stream.getvalue())

    def reader(self) -> io.BufferedReader:
        return io.BufferedReader(_Ranges(self, self.stat().st_size), _BUFFER)

    def upload(self, file: Path) -> None:
        self._retry(lambda: self._system().put_file(str(file), self._address))

    def download(self, file: Path) -> None:
        self._ask("get_file", str(file))

    def copy_to(self, other: "Url") -> None:
        self._ask("cp_file", other._address)

    def unlink(self, missing_ok: bool = True) -> None:
        with suppress(FileNotFoundError):
            self._ask("rm_file")

    def _at(self, key: object) -> "Url":
        return replace(self, key=PurePosixPath(str(key)), listed=None)

    @property
    def _address(self) -> str:
        user, query = self.user and f"{self.user}@", self.query and f"?{self.query}"
        return f"{self.scheme}://{user}{self.host}{self.key}{query}"

    def _entries(self, listing: Any) -> list["Url"]:
        entries = set()
        for about in listing:
            key = urlsplit(about["name"]).path if self.is_web else "/" + about["name"].partition("/")[2]
            sized = about["type"] == "file" and about.get("size") is not None
            if (url := self._at(key)) != self and url.is_relative_to(self) and not (sized and key[-1] == "/"):
                entries.add(replace(url, listed=_status(about) if sized else None))
        return sorted(entries)

    def _system(self) -> Any:
        import fsspec

        try:
            return fsspec.filesystem(self.scheme, **OPTIONS)
        except ImportError:
            raise LakeshoreError(
                f"{self.scheme}:// needs the package {_STORES[self.scheme]}. Install it on every machine."
            ) from None

    def _deadline(self, size: int = 0) -> dict[str, float]:
        """The option that limits the time of a request, for the clients that are known to take it."""
        return {"timeout": TIMEOUT + size / _SLOWEST} if self.is_web or self.scheme == "s3" else {}

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        slash = "/" if method == "ls" and self.is_web and not self.query else ""
        return self._retry(
            lambda: getattr(self._system(), method)(self._address + slash, *arguments, **options)
        )

    def _retry(self, request: Callable[[], Any]) -> Any:
        """Repeat a request that fails. A missing file, a refusal and a second (slow) time-out are final."""
        timeouts = 0
        for pause in (*PAUSES, None):
            try:
                return request()
            except Exception as error:
                if (failure := _as_os_error(error, str(self))) is None:
                    raise
            timeouts += isinstance(failure, TimeoutError)
            if pause is None or timeouts > 1 or isinstance(failure, FileNotFoundError | PermissionError):
                raise failure  # outside the handler, so that it holds none of the client's objects
            time.sleep(pause)
        raise AssertionError


@contextmanager
def store_errors(place: object) -> Iterator[None]:
    """Turn a failed request to `place` into an OSError. This is for Zarr, which bypasses `Url`."""
    try:
        yield
    except Exception as error:
        if not isinstance(place, Url) or getattr(error, "filename", None):
            raise
        raise _as_os_error(error, str(place)) or error from None


def _as_os_error(error: BaseException, name: str) -> OSError | None:
    """The OSError that stands for a failed request, or None for any other error."""
    cause = error.__cause__
    from_client = isinstance(cause, TimeoutError) or type(cause).__module__.startswith("aiohttp")
    if isinstance(error, FileNotFoundError) and cause and from_client:
        error = cause  # fsspec reports every failure of a web server as a missing file
    status = getattr(error, "status", None)
    if isinstance(error, FileNotFoundError) or status == 404:
        return FileNotFoundError(errno.ENOENT, "No such file or folder", name)
    if isinstance(error, TimeoutError) or "Timeout" in type(error).__name__:
        return TimeoutError(errno.ETIMEDOUT, "The request failed (the server did not answer in time)", name)
    text = redact(f"HTTP status {status}" if isinstance(status, int) else str(error) or type(error).__name__)
    if isinstance(error, PermissionError) or status in (401, 403) or "Credentials" in type(error).__name__:
        return PermissionError(errno.EACCES, f"Access is refused ({text})", name)
    if isinstance(error, OSError) or type(error).__module__.startswith(_CLIENTS):
        return OSError(errno.EIO, f"The request failed ({text})", name)
    return None


def _status(about: dict[str, Any]) -> FileStatus:
    marks = (about.get(name) for name in ("ETag", "etag", "Last-Modified", "LastModified", "mtime"))
    digest = hashlib.sha256(str(next(filter(None, marks), "")).strip('"').encode()).digest()
    return FileStatus(int(about["size"]), int.from_bytes(digest[:6]))


class _Ranges(io.RawIOBase):
    """A seekable stream that reads a remote file by range requests."""

    def __init__(self, url: Url, size: int) -> None:
        self._url, self._size, self._position = url, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        content = self._url.read_range(self._position, end) if end > self._position else b""
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def readall(self) -> bytes:
        self.readinto(content := bytearray(max(self._size - self._position, 0)))
        return bytes(content)
