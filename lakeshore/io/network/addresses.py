"""The address of a remote file as a value: its parsing, its printing and the paths derived from it.

Nothing here makes a request. `remote.Url` adds those.
"""

import hashlib
import posixpath
import re
from dataclasses import dataclass, field, replace
from functools import total_ordering
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urljoin, urlsplit

from lakeshore.errors import LakeshoreError, is_service, public_query
from lakeshore.io.network import queries
from lakeshore.io.network.stores import PACKAGES, WEB, Bucket

_ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)", re.DOTALL)  # pathlib leaves one slash of the two
_LABEL = re.compile(r"[0-9a-f]{12}")


class FileStatus(NamedTuple):
    st_size: int
    st_mtime_ns: int  # a digest of the ETag, or else of the time: it changes when the content does

    @classmethod
    def of(cls, about: dict[str, Any]) -> "FileStatus":
        """The status of a file from what fsspec's `info` says about it."""
        marks = (about.get(name) for name in ("ETag", "etag", "Last-Modified", "LastModified", "mtime"))
        digest = hashlib.sha256(str(next(filter(None, marks), "")).strip('"').encode()).digest()
        return cls(int(about["size"]), int.from_bytes(digest[:6]))

    @property
    def has_validator(self) -> bool:
        """Whether the server has given an ETag or a time at all."""
        return self != self.of({"size": self.st_size})


@total_ordering
@dataclass(frozen=True, repr=False)
class Address:
    """The address of a remote file or folder, with the methods of a `PurePath`.

    Two addresses are equal if they print alike, so a new signature does not make a new file.
    """

    scheme: str
    host: str  # or bucket
    key: PurePosixPath  # from the root
    user: str = field(default="", compare=False)  # this and the next may hold credentials
    query: str = field(default="", compare=False)
    listed: FileStatus | None = field(default=None, compare=False)  # as a listing has given it
    given: str = field(default="", compare=False)  # the path before pathlib has normalised it
    label: str = ""  # a digest of some parameters, where only the query tells it from another file
    selector: str = field(default="", init=False)  # the part of the query that is printed, such as id=7

    def __post_init__(self) -> None:
        if self.query and (self.label or not self.names_a_format):
            object.__setattr__(self, "selector", public_query(self.query))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The address in this text, or None if it is a local path."""
        if (found := _ADDRESS.match(text)) is None:
            return None
        scheme, rest = found[1].lower(), found[2]
        if scheme not in PACKAGES:
            raise LakeshoreError(f"{scheme}:// addresses are not known. Choose from: {', '.join(PACKAGES)}.")
        if scheme not in WEB:
            host, _, key = rest.partition("/")
            Bucket.parse(scheme, host)
            return cls(scheme, host, PurePosixPath("/")) / key
        parts = urlsplit(f"//{rest}")
        user, _, host = parts.netloc.rpartition("@")
        label = parts.fragment if _LABEL.fullmatch(parts.fragment) else ""
        return cls(scheme, host, _key(parts.path), user, parts.query, given=parts.path, label=label)

    def __str__(self) -> str:
        """The address without its credentials."""
        selector, label = self.selector and f"?{self.selector}", self.label and f"#{self.label}"
        return f"{self.scheme}://{self.host}{self.key}{selector}{label}"

    def __repr__(self) -> str:
        """The address with a digest of its query, which tells the pages of one address apart."""
        return f"Url({self}, {hashlib.sha256(self.query.encode()).hexdigest()[:8]})"

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __truediv__(self, name: object) -> Self:
        return self._at(posixpath.normpath(self.key / str(name)))

    @property
    def is_web(self) -> bool:
        return self.scheme in WEB

    @property
    def names_a_format(self) -> bool:
        """Whether it has a suffix that tells of its content, which the address of a service has not."""
        return not is_service(self.key.name)

    @property
    def name(self) -> str:
        """The last part of the path. A service's file is named after its query too, as in get_id_7."""
        if (self.selector or self.label) and self._is_as_given and not self.names_a_format:
            return re.sub(r"\W+", "_", unquote(f"{self.stem} {self.selector} {self.label}")).strip("_")
        return unquote(self.key.name) if self.is_web else self.key.name or self.host

    @property
    def stem(self) -> str:
        return self.key.stem

    @property
    def suffix(self) -> str:
        return self.key.suffix

    @property
    def parent(self) -> Self:
        return self._at(self.key.parent)

    def with_name(self, name: str) -> Self:
        return self._at(self.key.with_name(name))

    def with_suffix(self, suffix: str) -> Self:
        return self._at(self.key.with_suffix(suffix))

    def with_query(self, query: str) -> Self:
        return replace(self, query=query, listed=None)

    def follow(self, link: str) -> Self:
        """The address that a link in this web document leads to (RFC 3986, section 5).

        The password goes along on the same server. So do the query's credentials, where a relative link has
        no query or nothing but one.
        """
        if (target := self.parse(f"{self.scheme}:{link}" if link.startswith("//") else link)) is not None:
            return replace(target, user=target.user or self.user) if self.same_server(target) else target
        path, _, query = link.partition("#")[0].partition("?")
        query = query if path and query else queries.with_access(query, self.query)
        if not path.startswith("/"):
            path = urlsplit(urljoin(f"http://host{self._path}", path and f"./{path}")).path
        return replace(self._at(_key(path)), given=path, label="").with_query(query)

    def same_server(self, other: "Address") -> bool:
        return (self.scheme, self.host) == (other.scheme, other.host)

    def relative_to(self, other: "Address") -> PurePosixPath:
        return self.key.relative_to(other.key)

    def is_relative_to(self, other: object) -> bool:
        if not (isinstance(other, Address) and self.same_server(other)):
            return False
        same_selection = (self.selector, self.label) == (other.selector, other.label)
        return self.key.is_relative_to(other.key) and (same_selection or not (other.selector or other.label))

    def resolve(self) -> Self:
        return self

    absolute = resolve

    def _at(self, key: object) -> Self:
        return replace(self, key=PurePosixPath(str(key)), listed=None)

    @property
    def _is_as_given(self) -> bool:
        """Whether this is the address of a user or a link, and not one that was derived from it."""
        return bool(self.given) and _key(self.given) == self.key

    @property
    def _path(self) -> str:
        """The path to send."""
        return self.given if self._is_as_given else str(self.key)


def _key(path: str) -> PurePosixPath:
    return PurePosixPath("/", path.lstrip("/"))
