"""Reads the CRS that lies beside a point file: in a .prj of the same name, or in the index of its octree."""

import os
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lakeshore.io import crs
from lakeshore.io.points import ept
from lakeshore.io.points.archives import archive_of, open_file
from lakeshore.io.points.crs_records import from_wkt
from lakeshore.io.points.faults import reading
from lakeshore.io.storage import url_of

_LARGEST = 1 << 16  # bytes of a .prj


class Sidecar(NamedTuple):
    path: Path
    reference: crs.SpatialReference  # empty if the file cannot be understood


class Sidecars:
    """Finds sidecars, and lists each local folder once to do so."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[str, str]] = {}
        self._octrees: dict[Path, Sidecar | None] = {}

    def find(self, path: Path, needed: bool) -> Sidecar | None:
        """A point file's sidecar. A server or an archive is asked only if the file's CRS is `needed`."""
        if ept.is_octree_node(path):
            if needed and path.parent not in self._octrees:
                self._octrees[path.parent] = _of_octree(path)
            return self._octrees[path.parent] if needed else None
        stem = PurePosixPath(path.name.removesuffix(".gz")).stem
        names = [f"{name}.prj" for name in (stem, path.name, stem.removesuffix(".copc"))]
        archive = archive_of(path)
        for folder in (path.parent, *([archive.parent] if archive else [])):
            if url_of(folder) or (archive and folder == path.parent):
                places = [folder / names[0]] if needed else []
            else:
                listing = self._listing(folder)
                places = [folder / listing[name.lower()] for name in names if name.lower() in listing]
            for place in places:
                # A store answers 403 for a missing file to those who may not list it.
                with reading(place), suppress(FileNotFoundError, PermissionError), open_file(place) as stream:
                    return Sidecar(place, from_wkt(_decoded(stream.read(_LARGEST))))
        return None

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            self._listings[folder] = {}
            with suppress(OSError), os.scandir(folder) as entries:
                names = (entry.name for entry in entries)
                self._listings[folder] = {
                    name.lower(): name for name in names if name.lower().endswith(".prj")
                }
        return self._listings[folder]


def _decoded(content: bytes) -> str:
    return content.decode(
        "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    ).strip()


def _of_octree(node: Path) -> Sidecar | None:
    with reading(index := node.parent.parent / "ept.json"):
        if not index.exists():
            return None
        return Sidecar(index, from_wkt(ept.octree_crs(ept.octree_of(node)) or ""))
