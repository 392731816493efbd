"""A web server after RFC 9110 (HEAD, ranges, ETags) and RFC 9112, section 6 (the length of a reply)."""

import hashlib
import re
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple

from tests.servers import serving


class Request(NamedTuple):
    method: str
    target: str  # the path and the query, byte for byte
    headers: Message
    body: bytes


class Reply(NamedTuple):
    status: int | None  # None closes the connection without an answer
    content: bytes = b""
    headers: dict | None = None


@dataclass
class Site:
    """Serves `files` by their whole target, or else by their path. It lists no folders."""

    files: dict = field(default_factory=dict)
    framing: str = "length"  # or "chunked" or "close", which send no Content-Length
    ranges: bool = True
    mirror: str = "a"  # goes into every ETag
    modified: str = "Mon, 06 Jan 2020 10:00:00 GMT"
    answer: Callable = lambda request: None  # may give a Reply in the place of a file
    log: list = field(default_factory=list)
    sent: int = 0  # bytes of content
    address: str = ""

    def reply(self, request):
        self.log.append(request)
        if reply := self.answer(request):
            return reply
        content = self.files.get(request.target, self.files.get(request.target.partition("?")[0]))
        if content is None:
            return Reply(404)
        etag = f'"{self.mirror}-{hashlib.sha256(content).hexdigest()[:16]}"'
        headers = {"ETag": etag, "Last-Modified": self.modified, "Content-Type": "application/octet-stream"}
        return partial_reply(content, request.headers["Range"] if self.ranges else None, headers)


def partial_reply(content, asked, headers):
    if not (found := re.fullmatch(r"bytes=(\d+)-(\d*)", asked or "")):
        return Reply(200, content, headers)
    first, last = int(found[1]), min(int(found[2] or len(content)), len(content) - 1)
    if first >= len(content):
        return Reply(416, b"", {"Content-Range": f"bytes */{len(content)}"})
    return Reply(
        206, content[first : last + 1], headers | {"Content-Range": f"bytes {first}-{last}/{len(content)}"}
    )


@contextmanager
def online(site, tls=None):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def respond(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            target = self.requestline.split()[1]  # `path` loses a second slash at its start
            status, content, headers = site.reply(Request(self.command, target, self.headers, body))
            self.close_connection = True
            if status is None:
                return
            framing = {
                "length": {"Content-Length": len(content)},
                "chunked": {"Transfer-Encoding": "chunked"},
            }
            self.send_response_only(status)
            for name, value in (
                {"Connection": "close"} | framing.get(site.framing, {}) | (headers or {})
            ).items():
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                site.sent += len(content)
                self.wfile.write(_in_chunks(content) if site.framing == "chunked" else content)

        do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = respond

    with serving(Handler, tls) as site.address:
        yield site


def _in_chunks(content):
    parts = [content[start : start + 4000] for start in range(0, len(content), 4000)]
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in [*parts, b""])
