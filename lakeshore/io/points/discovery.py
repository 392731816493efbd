"""Finds the point files that a path, a folder or a pattern names, in whatever format or archive they come."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from glob import has_magic
from pathlib import Path
from typing import Literal

from lakeshore.errors import UnreadableFileError, reading_input
from lakeshore.io.files import INDEX_SUFFIXES, find_files
from lakeshore.io.network.failures import RejectedError
from lakeshore.io.points import ept, text
from lakeshore.io.points.archives import archive_of, list_members
from lakeshore.io.points.containers import LAS_SUFFIXES, PDAL_SUFFIXES, format_suffix, open_content
from lakeshore.io.points.faults import reading
from lakeshore.io.points.stac import is_endpoint
from lakeshore.io.storage import for_each, locate_input, web_url_of
from lakeshore.text import plain

_TEXT = (".xyz", ".xyzi", ".pts")
_MAYBE_TEXT = (".txt", ".csv", ".tsv", ".asc", ".dat")  # their content decides
_UNREAD = (".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zlas", ".zip")  # the last inside another
_SUFFIXES = (*LAS_SUFFIXES, *_TEXT, *_MAYBE_TEXT, *PDAL_SUFFIXES, *_UNREAD, ".gz", *ept.SUFFIXES.values())
_START = 256  # bytes that tell a point file and JSON from a page of links
_FEWEST_LINES = 200  # of a text that is taken for points unasked
_OF_TRAJECTORIES = {"roll", "pitch", "heading", "yaw"}


@dataclass
class Found:
    """The point files of one entry of a catalog."""

    files: list[Path] = field(default_factory=list)
    unread: list[Path] = field(default_factory=list)  # they look like points, and are not among `files`
    failures: dict[Path, str] = field(default_factory=dict)  # of archives that cannot be listed


def kind_of(path: Path) -> Literal["index", "file", "other"]:
    """What an entry of a catalog names. A web address with no known suffix is judged by its first bytes."""
    if path.suffix.lower() in INDEX_SUFFIXES:
        return "index"
    url = web_url_of(path)
    if not url or path.suffix.lower() in _SUFFIXES or any(sign in str(url.key) for sign in "*["):
        return "other"
    if is_endpoint(path):
        return "index"
    # A server may refuse a folder's name and still list it with a slash. A service's refusal is final.
    with (
        reading_input(path),
        suppress(*() if url.query else (FileNotFoundError, PermissionError, RejectedError)),
    ):
        if (start := url.request(_START)).startswith(b"LASF"):
            return "file"
        if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            return "index"
    return "other"


def find_point_files(name: str, folder: Path, others: Collection[str] = ()) -> Found:
    """List the point files. `others` are the names of files that the catalog uses as something else.

    Text and PDAL's formats count only where there is no LAS or LAZ, beside which they are mostly copies or
    terrain models. A file that is named by itself always counts.
    """
    named = locate_input(name, folder)
    if archive_of(named) and named.suffix and not has_magic(named.name):
        return Found([named.resolve()])
    candidates, found = find_files(name, folder, _SUFFIXES, ".las or .laz"), Found()
    if candidates == [named.resolve()] and named.suffix.lower() != ".zip":
        return Found(candidates)

    def members(path: Path) -> list[Path]:
        try:
            return list_members(path)
        except UnreadableFileError as error:
            found.failures[path] = str(error)
            return []

    loose = [path for path in candidates if path.suffix.lower() != ".zip"]
    archives, names = [path for path in candidates if path.suffix.lower() == ".zip"], set(loose)
    for archive, listed in zip(archives, for_each(archives, members), strict=True):
        # One that has been unpacked beside its archive is read from there.
        loose += [path for path in listed if archive.parent / str(path.relative_to(archive)) not in names]
    loose = [path for path in loose if not (path.suffix.lower() == ".gz" and path.with_suffix("") in names)]
    is_las = {path: format_suffix(path) in LAS_SUFFIXES for path in loose}
    las = [path for path in loose if is_las[path] or _is_binary_node(path)]
    rest = [path for path in loose if not is_las[path] and path.name not in others]
    verdicts = dict(zip(rest, for_each(rest, _looks_like_points), strict=True))
    readable = [path for path, is_points in verdicts.items() if is_points]
    found.files = sorted(las or (path for path, is_points in verdicts.items() if is_points is not False))
    found.unread = [*(readable if las else ()), *(path for path in rest if format_suffix(path) in _UNREAD)]
    if not found.files:
        cure = f"Unpack or convert {found.unread[0].name} first." if found.unread else "Check the path."
        raise UnreadableFileError(
            next(iter(found.failures.values()), f"{named} holds no .las or .laz file. {cure}"), named
        )
    return found


def _is_binary_node(path: Path) -> bool:
    return ept.is_octree_node(path) and path.suffix in ept.SUFFIXES.values()


def _looks_like_points(path: Path) -> bool | None:
    """None for a file that cannot be read. The header scan then names it, and its earlier results stay."""
    if (suffix := format_suffix(path)) not in _MAYBE_TEXT:
        return suffix in (*_TEXT, *PDAL_SUFFIXES)
    try:
        with reading(path), open_content(path) as stream:
            head = stream.read(text.HEAD)
    except UnreadableFileError:
        return None
    is_grid = head.lstrip().lower().startswith(b"ncols")
    if is_grid or max(head.count(b"\n"), head.count(b"\r")) < _FEWEST_LINES:
        return False
    layout = text.find_layout(head)
    return bool(layout and not layout.is_table and _OF_TRAJECTORIES.isdisjoint(map(plain, layout.heading)))
