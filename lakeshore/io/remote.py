"""Files on an object store or a web server, behind the part of pathlib's interface that we use.

fsspec's own tests for files and folders, and so universal-pathlib's, take a failed request for "absent".
A mosaic would then silently lack tiles. Here every request is repeated, and raises if it keeps failing.
"""

import errno
import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from glob import has_magic
from pathlib import Path
from typing import Any, TypeVar

from lakeshore.io.network.addresses import Address, FileStatus
from lakeshore.io.network.failures import RejectedError, as_os_error
from lakeshore.io.network.ranges import RangeStream
from lakeshore.io.network.retries import SERVERS, Server, repeat
from lakeshore.io.network.stores import Bucket
from lakeshore.io.network.web import Resource, range_time

PAUSES = (0.2, 1.0, 4.0, 8.0)  # seconds between attempts (see `repeat`), on top of those of a store's client
TIMEOUT = 20.0  # seconds for a small request; the clients would wait many minutes for a silent server
_BUFFER = 1 << 14  # bytes

Result = TypeVar("Result")


class Url(Address):
    """A remote file or folder, which can be used like a `Path`."""

    def __getstate__(self) -> tuple[dict[str, Any], bool]:
        """Tell a worker that the server has answered, or it would take an outage for a mistyped address."""
        return self.__dict__, self._server.has_answered

    def __setstate__(self, state: tuple[dict[str, Any], bool]) -> None:
        self.__dict__.update(state[0])
        self._server.has_answered |= state[1]

    def stat(self) -> FileStatus:
        if self.listed is not None:
            return self.listed
        if (about := self._describe())["type"] != "file":
            raise IsADirectoryError(errno.EISDIR, "Is a folder", str(self))
        if about["size"] is None:
            about["size"] = self._retry(self._resource().count_bytes)
        return FileStatus.of(about)

    def last_modified(self) -> str:
        """The time of a file as its server writes it, or nothing if it gives none."""
        about = self._describe()
        return str(about.get("Last-Modified") or about.get("LastModified") or "")

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(self._describe())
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
            return self._linked() if self.is_web else self._entries(self._read("ls", detail=True))
        return []

    def glob(self, pattern: str) -> list["Url"]:
        first, _, rest = pattern.partition("/")
        if first == "**":
            return [url for url in self.files() if url.relative_to(self).match(rest or "*")]
        if not has_magic(first):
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
            return self._entries(self._read("find", detail=True).values())
        return []

    def read_bytes(self) -> bytes:
        return self._retry(self._resource().read) if self.is_web else self._read("cat_file")

    def request(self, most: int, body: Any = None, headers: Mapping[str, str] = {}) -> bytes:
        """The first `most` bytes of a web server's reply to one request. A `body` is posted as JSON."""
        # A service may have to search first, which a file server need not.
        resource = replace(self._resource(), timeout=TIMEOUT * (3 if self.query or body else 1))
        return self._retry(lambda: resource.read(most, body, headers))

    def read_range(self, start: int, end: int) -> bytes:
        if self.is_web:
            return self._retry(lambda: self._resource().read_range(start, end))
        content = self._read("cat_file", start=start, end=end, **self._deadline(end - start))
        if len(content) > end - start:
            raise OSError(errno.EIO, "its server cannot send a part of a file (HTTP ranges)", str(self))
        return content

    def write_bytes(self, content: bytes) -> None:
        self._write(lambda client: client.pipe_file(self._address, content, **self._upload_options()))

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
        return io.BufferedReader(RangeStream(self.read_range, self.stat().st_size), _BUFFER)

    def upload(self, file: Path) -> None:
        self._write(lambda client: client.put_file(str(file), self._address, **self._upload_options()))

    def download(self, file: Path) -> None:
        if self.is_web:
            self._retry(lambda: self._resource().download(file))
        else:
            self._read("get_file", str(file))

    def copy_to(self, other: "Url") -> None:
        self._write(lambda client: client.cp_file(self._address, other._address))

    def unlink(self, missing_ok: bool = True) -> None:
        with suppress(FileNotFoundError):
            self._write(lambda client: client.rm_file(self._address))

    @property
    def _server(self) -> Server:
        return SERVERS[f"{self.scheme}://{self.host}"]

    def _retry(self, request: Callable[[], Result]) -> Result:
        return repeat(request, str(self), self._server, PAUSES)

    def _describe(self) -> dict[str, Any]:
        if self.is_web:
            return self._retry(self._resource().describe)
        return self._read("info", **self._deadline())

    def _resource(self) -> Resource:
        user, query = self.user and f"{self.user}@", self.query and f"?{self.query}"
        path = re.sub(r"%(?![0-9a-fA-F]{2})", "%25", self._path)
        return Resource(f"{self.scheme}://{user}{self.host}", path + query, TIMEOUT)

    def _linked(self) -> list["Url"]:
        """The addresses below this one that its page links to."""
        folder = replace(self, given=self._path.rstrip("/") + "/")
        links = self._retry(folder._resource().links) or self._retry(self._resource().links)
        found = (folder.follow(link) for link in links if re.match(r"(?i)https?:|(?![\w+.-]+:)", link))
        below = [url for url in found if self.host == url.host and self.key in url.key.parents]
        return sorted(set(below))

    @property
    def _bucket(self) -> Bucket:
        return Bucket.parse(self.scheme, self.host)

    @property
    def _address(self) -> str:
        return self._bucket.address(self.key)

    def _entries(self, listing: Any) -> list["Url"]:
        entries = set()
        for about in listing:
            key = "/" + about["name"].partition("/")[2]
            sized = about["type"] == "file" and about.get("size") is not None
            if (url := self._at(key)) != self and url.is_relative_to(self) and not (sized and key[-1] == "/"):
                entries.add(replace(url, listed=FileStatus.of(about) if sized else None))
        return sorted(entries)

    def _deadline(self, size: int = 0) -> dict[str, float]:
        """The option that limits the time of a request, for the client that is known to take it."""
        return {"timeout": range_time(TIMEOUT, size)} if self.scheme == "s3" else {}

    def _upload_options(self) -> dict[str, Any]:
        return self._bucket.upload_options(self.name)

    def _read(self, method: str, *arguments: Any, **options: Any) -> Any:
        def request(client: Any) -> Any:
            return getattr(client, method)(self._address, *arguments, **options)

        return self._retry(lambda: self._bucket.read(request))

    def _write(self, request: Callable[[Any], object]) -> None:
        if self.is_web:
            raise RejectedError(errno.EROFS, "A web server cannot be written", str(self))
        self._retry(lambda: request(self._bucket.client()))


@contextmanager
def store_errors(place: object) -> Iterator[None]:
    """Turn a failed request to `place` into an OSError, for any library that bypasses `Url`."""
    try:
        yield
    except Exception as error:
        if not isinstance(place, Url) or getattr(error, "filename", None):
            raise
        raise as_os_error(error, str(place)) or error from None
