"""Collects the items of a static STAC catalog, or searches a STAC API for them, page by page.

pystac-client would send its requests past our retries and redaction, and requote signed links.
"""

import datetime
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast
from urllib.parse import parse_qsl, urlencode

from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.grid.tiles import Bounds
from lakeshore.io.files import JSON_SUFFIXES
from lakeshore.io.network import queries
from lakeshore.io.network.failures import RejectedError
from lakeshore.io.points.links import LARGEST_INDEX, follow, parse_reply, read_document
from lakeshore.io.remote import Url
from lakeshore.io.storage import side_by_side, url_of, web_url_of

PAGE = 100  # items; some servers refuse to give more
_MOST_DOCUMENTS = 1_000_000
_MOST_EMPTY = 10  # pages in a row; some servers link to a next page for ever
_ONWARD = ("child", "item", "items", "next")  # the links that lead to more items
_ENDPOINT = re.compile(r".*/(search|collections/[^/]+/items)")
_PARAMETERS: dict[str, Callable[[str], Any]] = {  # of a search, with what makes JSON of each
    "limit": int,
    "bbox": lambda text: [float(edge) for edge in text.split(",")],
    "datetime": str,
    "collections": lambda text: text.split(","),
    "ids": lambda text: text.split(","),
    "intersects": json.loads,
    "query": json.loads,
    "filter": str,
    "filter-lang": str,
}

Item = tuple[dict[str, Any], Path]  # with the address that its links are relative to


@dataclass(frozen=True)
class Search:
    """What to ask an API for. A static catalog gives all its items."""

    box: Bounds | None = None  # longitude and latitude
    period: tuple[datetime.date, datetime.date] | None = None

    def parameters(self) -> dict[str, Any]:
        found: dict[str, Any] = {"limit": PAGE}
        if self.box:
            found["bbox"] = [round(edge, 6) for edge in self.box]
        if self.period:
            found["datetime"] = f"{self.period[0]}T00:00:00Z/{self.period[1]}T23:59:59.999Z"
        return found


@dataclass(frozen=True)
class _Request:
    place: Path
    body: dict[str, Any] | None = None  # None for GET
    headers: Mapping[str, str] = field(default_factory=dict)
    is_search: bool = False  # whether it asks an API for a page of items
    empty_pages: int = 0  # in a row before it

    @property
    def key(self) -> str:
        return repr((self.place, self.body, self.headers))

    def send(self) -> tuple["_Request", Any]:
        """The request that was answered, and its reply. A search that refuses GET is posted."""
        if not (url := web_url_of(self.place)):
            return self, read_document(self.place)
        with reading_input(self.place):
            try:
                return self, parse_reply(url.request(LARGEST_INDEX + 1, self.body, self.headers), self.place)
            except RejectedError as error:
                if error.status not in (405, 501) or self.body is not None or url.key.name != "search":
                    raise
        return _posted(url).send()


def is_endpoint(path: Path) -> bool:
    """Whether an address is by its form an API's search, or the items of one of its collections."""
    return bool((url := web_url_of(path)) and _ENDPOINT.fullmatch(url.given))


def is_stac(document: Any) -> bool:
    samples = (document, *document.get("features", ())[:1], *document.get("collections", ())[:1])
    return "conformsTo" in document or any("stac_version" in sample for sample in samples)


def is_api(path: Path, document: Any) -> bool:
    """Whether the server can search for the items that this document leads to."""
    return any(request.is_search for request in _onward(_Request(path), document, Search(), path))


def items(path: Path, document: Any, search: Search, failures: dict[Path, str]) -> Iterator[Item]:
    """Yield the items that the `document` at `path` leads to. An endpoint has None for a document.

    `failures` takes a message for each linked document or page that cannot be read.
    """

    def send(request: _Request) -> tuple[_Request, Any]:
        try:
            return request.send()
        except UnreadableFileError as error:
            failures[request.place] = str(error)
            return request, {"type": "Catalog"}

    first = _Request(path) if document is not None else _search(cast(Url, path), search)
    documents, seen = [first.send() if document is None else (first, document)], {first.key}
    while documents:
        onward: dict[str, _Request] = {}
        for request, content in documents:
            kind = None if {"collections", "features", "conformsTo"} & content.keys() else content["type"]
            for item in content.get("features", [content] if kind == "Feature" else []):
                yield item, _base(request, path)
            following = _onward(request, content, search, path)
            onward |= {later.key: later for later in following if later.key not in seen}
        seen |= onward.keys()
        if len(seen) > _MOST_DOCUMENTS:
            raise LakeshoreError(f"{path} leads to over {_MOST_DOCUMENTS:,} documents. Give a part of it.")
        is_remote = any(url_of(request.place) for request in onward.values())
        documents = side_by_side(onward.values(), send) if is_remote else list(map(send, onward.values()))


def _onward(request: _Request, content: Any, search: Search, root: Path) -> Iterator[_Request]:
    """The requests that lead from a document to more items."""
    base, links = _base(request, root), content.get("links", ())

    def services(document: Any, relation: str) -> list[tuple[Url, Any]]:
        """The links of this relation to an API, as opposed to a file or a page for a browser."""
        related = (link for link in document.get("links", ()) if link["rel"] == relation)
        urls = ((_service(link, base, root), link) for link in related if "json" in link.get("type", "json"))
        return [(url, link) for url, link in urls if url and url.suffix.lower() not in JSON_SUFFIXES]

    is_landing_page = "conformsTo" in content and content.get("type") != "Collection"
    if is_landing_page and (found := services(content, "search")):
        url, link = min(found, key=lambda pair: _is_post(pair[1]))
        yield _search(_narrowed(url, root), search, _is_post(link))
    elif is_landing_page and (found := services(content, "data")):
        yield _Request(cast(Path, found[0][0]), is_search=True)
    elif found := services(content, "items"):
        yield _search(_narrowed(found[0][0], root), search)
    else:
        for collection in content.get("collections", ()):
            yield from (_search(_narrowed(url, root), search) for url, _ in services(collection, "items")[:1])
        empty = request.empty_pages + 1 if content.get("features") == [] else 0
        for link in links:
            if link["rel"] == "next" and empty < _MOST_EMPTY:
                yield replace(_next_page(request, link, base, root), empty_pages=empty)
            elif link["rel"] in _ONWARD and link["rel"] != "next":
                yield _Request(follow(link["href"], base))


def _next_page(request: _Request, link: Any, base: Path, root: Path) -> _Request:
    """Follow a `next` link. With `merge`, its body and headers are added to those of the last request."""
    place = (request.is_search and _service(link, base, root)) or follow(link["href"], base)
    headers = {
        name: ", ".join(value) if isinstance(value, list) else str(value)
        for name, value in (link.get("headers") or {}).items()
    }
    body = (link.get("body") or {}) if _is_post(link) else None
    if link.get("merge"):
        headers = {**request.headers, **headers}
        body = None if body is None else _as_body(request) | body
    elif _is_post(link) and "body" not in link:
        body = _as_body(request)
    return _Request(cast(Path, place), body, headers, request.is_search)


def _search(url: Url, search: Search, post: bool = False) -> _Request:
    """The request for the first page. What the address states already is left as it is."""
    stated = set(queries.parameters(url.query))
    stated |= {"bbox"} if "intersects" in stated else set()
    added = {
        name: ",".join(map(str, value)) if isinstance(value, list) else value
        for name, value in search.parameters().items()
        if name not in stated
    }
    url = url.with_query("&".join(filter(None, [url.query, urlencode(added, safe=",:/")])))
    return _posted(url) if post else _Request(cast(Path, url), is_search=True)


def _narrowed(url: Url, root: Path) -> Url:
    """Add the search parameters of the user's address, which may be a landing page or a collection."""
    present, given = queries.parameters(url.query), web_url_of(root)
    stated = queries.parameters(given.query) if given else {}
    added = (
        f"{name}={value}" for name, value in stated.items() if name in _PARAMETERS and name not in present
    )
    return url.with_query("&".join(filter(None, [url.query, *added])))


def _posted(url: Url) -> _Request:
    """The POST that equals a search by GET. Any other parameters, such as a key, stay in the address."""
    body = _as_body(_Request(cast(Path, url)))
    rest = (part for part in url.query.split("&") if part.partition("=")[0] not in body)
    return _Request(cast(Path, url.with_query("&".join(rest))), body, is_search=True)


def _as_body(request: _Request) -> dict[str, Any]:
    if request.body is not None or not (url := url_of(request.place)):
        return request.body or {}
    return {name: _PARAMETERS[name](value) for name, value in parse_qsl(url.query) if name in _PARAMETERS}


def _service(link: Any, base: Path, root: Path) -> Url | None:
    """A link's web address. On the API's own server it gets any key that the user's address has."""
    url, given = web_url_of(follow(link["href"], base)), web_url_of(root)
    if url and given and url.same_server(given):
        return url.with_query(queries.with_access(url.query, given.query))
    return url


def _base(request: _Request, root: Path) -> Path:
    """The address for a document's relative links. A page's token is not for them, but the user's key is."""
    url, given = url_of(request.place), url_of(root)
    if request.is_search and url:
        return cast(Path, url.with_query(given.query if given and url.same_server(given) else ""))
    return request.place


def _is_post(link: Any) -> bool:
    return link.get("method", "GET").upper() == "POST"
