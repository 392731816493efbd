"""Makes single requests to a web server, through the session and the settings of fsspec's HTTP client.

That client's own methods cannot post, take every failure for a missing file, need a Content-Length, and read
a whole file where the server ignores a range.
"""

import errno
import html
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from lakeshore.io.network.failures import RejectedError
from lakeshore.io.network.stores import file_system

LARGEST_WITHOUT_RANGES = 1 << 24  # bytes; each part of such a file costs all that lies before it
_LARGEST_COUNTED = 1 << 30  # bytes of a file whose size is found by reading it
_SLOWEST = 50_000  # bytes a second, for the time that a range may take
_BLOCK = 1 << 20  # bytes
_AS_STORED = {"Accept-Encoding": "identity"}  # sizes and ranges must be those of the file itself
_PRINTABLE = "".join(map(chr, range(33, 127)))
_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-\d+/(?:(\d+)|\*)")
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"']+)|(https?://[^\s"'<>]+)""", re.IGNORECASE)

Result = TypeVar("Result")


def range_time(timeout: float, size: int) -> float:
    """The seconds that a request for `size` bytes may take."""
    return timeout + size / _SLOWEST


@dataclass(frozen=True)
class Resource:
    """One address on a web server. Its path and query are sent byte for byte, since they may be signed."""

    origin: str  # the scheme, any user and password, and the host
    target: str  # the path and the query
    timeout: float  # seconds of silence

    def describe(self) -> dict[str, Any]:
        """The size, ETag and time in the form of fsspec's `info`. The size is None if no header gives it."""
        import aiohttp

        with suppress(aiohttp.ServerDisconnectedError):
            try:
                if (about := self._send(_described, "HEAD", _AS_STORED))["size"]:
                    return about
            except aiohttp.ClientResponseError as error:  # an address that is signed for GET refuses HEAD
                if error.status in (429, 503):
                    raise
        return self._send(_described, headers=_AS_STORED | {"Range": "bytes=0-0"})

    def count_bytes(self) -> int:
        async def take(reply: Any) -> int:
            size = 0
            async for block in _blocks(reply):
                if (size := size + len(block)) > _LARGEST_COUNTED:
                    raise RejectedError(errno.EIO, "its server does not give its size")
            return size

        return self._send(take, headers=_AS_STORED)

    def read(self, most: int | None = None, body: Any = None, headers: Mapping[str, str] = {}) -> bytes:
        """The content, or its first `most` bytes. A `body` is posted as JSON."""
        return self._send(lambda reply: _start(reply, most), "GET" if body is None else "POST", headers, body)

    def read_range(self, start: int, end: int) -> bytes:
        async def take(reply: Any) -> tuple[bytes, int]:
            """The content, and where the server says that the file ends."""
            if reply.status == 416:
                return b"", 0
            if reply.status != 206:
                if start and end > LARGEST_WITHOUT_RANGES:
                    raise RejectedError(errno.EIO, "its server cannot send a part of a file (HTTP ranges)")
                return (await _start(reply, end))[start:], 0
            stated = _CONTENT_RANGE.match(reply.headers.get("Content-Range", ""))
            if stated and int(stated[1]) != start:
                raise RejectedError(errno.EIO, "its server sends another part than was asked for")
            return (await reply.read())[: end - start], int(stated[2] or 0) if stated else 0

        parts = []
        while start < end:  # a server may send less than was asked for
            headers = _AS_STORED | {"Range": f"bytes={start}-{end - 1}"}
            content, size = self._send(take, headers=headers, total=range_time(self.timeout, end - start))
            parts.append(content)
            if (start := start + len(content)) >= size or not content:
                break
        return b"".join(parts)

    def download(self, file: Path) -> None:
        async def take(reply: Any) -> None:
            with file.open("wb") as stream:
                async for block in _blocks(reply):
                    stream.write(block)

        self._send(take)

    def links(self) -> list[str]:
        """The links on a page of HTML. Any other content has none."""

        async def take(reply: Any) -> str:
            is_page = reply.headers.get("Content-Type", "text/html").startswith("text/html")
            return await reply.text(errors="ignore") if is_page else ""

        return [html.unescape(anchor or bare) for anchor, bare in _LINK.findall(self._send(take))]

    def _send(
        self,
        take: Callable[[Any], Awaitable[Result]],
        method: str = "GET",
        headers: Mapping[str, str] = {},
        body: Any = None,
        total: float | None = None,
    ) -> Result:
        """Send a request, and give its reply to `take` unless the status is an error."""
        system = file_system(self.origin.partition(":")[0], get_client=_session)
        import aiohttp
        from fsspec.asyn import sync
        from yarl import URL

        # Only what a request line cannot hold is quoted: spaces, and letters beyond ASCII.
        target = quote(self.target, safe=_PRINTABLE)
        options = system.kwargs | {
            "headers": {**system.kwargs.get("headers", {}), **headers},
            "json": body,
            "timeout": aiohttp.ClientTimeout(total, sock_connect=self.timeout, sock_read=self.timeout),
        }

        async def exchange() -> Result:
            try:
                address = URL(str(URL(self.origin)) + target, encoded=True)
            except ValueError:
                raise RejectedError(errno.EIO, "its host or port is not valid") from None
            session = await system.set_session()
            async with session.request(method, address, **options) as reply:
                if not (reply.status == 416 and "Range" in headers):  # a range past the end is just empty
                    reply.raise_for_status()
                return await take(reply)

        return sync(system.loop, exchange)


async def _session(**options: Any) -> Any:
    import aiohttp

    options["requote_redirect_url"] = False
    return aiohttp.ClientSession(**options)


async def _described(reply: Any) -> dict[str, Any]:
    size = reply.content_length if reply.headers.get("Content-Encoding", "") in ("", "identity") else None
    if reply.status == 206:
        stated = _CONTENT_RANGE.match(reply.headers.get("Content-Range", ""))
        size = int(stated[2]) if stated and stated[2] else None
    marks = {name: reply.headers.get(name) for name in ("ETag", "Last-Modified")}
    return {"type": "file", "size": 0 if reply.status == 416 else size, **marks}


def _blocks(reply: Any) -> AsyncIterator[bytes]:
    return reply.content.iter_chunked(_BLOCK)


async def _start(reply: Any, most: int | None) -> bytes:
    content = bytearray()
    async for block in _blocks(reply):
        content += block
        if most is not None and len(content) >= most:
            break
    return bytes(content[:most])
