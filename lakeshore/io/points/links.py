"""Reads one JSON document of an index, and finds where its links lead."""

import json
import os
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote

from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.io.points.archives import read_member_with
from lakeshore.io.storage import locate, url_of, web_url_of
from lakeshore.text import decode_text, read_text

LARGEST_INDEX = 1 << 30  # bytes


def read_document(path: Path) -> Any:
    if path.suffix.lower() == ".vpz":
        return _parse(read_member_with(".vpc", path, LARGEST_INDEX), path)
    if url := web_url_of(path):  # in one request, since a service's replies differ in length
        with reading_input(path):
            return parse_reply(url.request(LARGEST_INDEX + 1), path)
    return _parse(read_text(path, LARGEST_INDEX, "an index"), path)


def parse_reply(content: bytes, path: Path) -> Any:
    if len(content) > LARGEST_INDEX:
        raise LakeshoreError(f"{path} is too large for an index. Check the path.")
    return _parse(decode_text(content, path), path)


def follow(href: str, place: Path) -> Path:
    """The file that a link in the document at `place` leads to."""
    if (url := web_url_of(place)) and not href.startswith("file:"):
        return cast(Path, url.follow(href.replace("\\", "/") if "?" not in href else href))
    path = locate(href.removeprefix("file://"), place.parent)
    if url_of(path) or os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a share that hangs)
        return path.resolve()
    if url_of(place) and href.startswith("/"):  # from the root of its bucket
        return place / href
    return locate(unquote(str(path))).resolve()


def _parse(text: str | bytes, path: Path) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UnreadableFileError(
            f"{path} is not JSON ({error}). Give a STAC document or a tile index.", path
        ) from None
