"""Reads the list of point files, with their bounds, from STAC, an EPT octree or a PDAL tile index."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.files import JSON_SUFFIXES
from lakeshore.io.points import ept
from lakeshore.io.points.archives import read_member_with
from lakeshore.io.points.crs_records import from_wkt
from lakeshore.io.storage import for_each, locate, url_of
from lakeshore.io.tables import find_column
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.text import read_text

_LARGEST, _MOST_DOCUMENTS = 1 << 30, 1_000_000
_ONWARD = ("child", "item", "items", "next")  # the links that lead to more items
_LOCATIONS = ("location", "url", "href", "path", "filename")


class Listed(NamedTuple):
    """A point file, with whatever its index says of it."""

    path: Path
    degrees: Bounds | None  # longitude and latitude
    crs: str | None  # of the file
    points: int | None


def read_index(path: Path) -> tuple[list[Listed], dict[Path, str]]:
    """Read the files that an index lists, with a message for each linked document that cannot be read."""
    failures: dict[Path, str] = {}
    document = _read_json(path) if path.suffix.lower() in (*JSON_SUFFIXES, ".vpz") else {}
    if ept.is_octree(document):
        return _read_octree(path, document), failures
    try:
        is_stac = any("stac_version" in item for item in (document, *document.get("features", ())[:1]))
        listed = list(_read_stac(path, document, failures)) if is_stac else _read_tile_index(path)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise LakeshoreError(
            f"{path} is not valid STAC ({type(error).__name__}: {error}). Check it."
        ) from None
    if failures and not listed:
        raise UnreadableFileError(next(iter(failures.values())), path)
    if not listed:
        raise LakeshoreError(f"{path} lists no LAS or LAZ file. Check it.")
    return listed, failures


def in_crs(boxes: list[Bounds], target: str, source: str = crs.DEGREES) -> list[Bounds]:
    """Transform boxes from the CRS `source` to `target`, as the bounds of their four corners."""
    edges = np.array(boxes).reshape(-1, 4)
    x, y = crs.transformer(source, target).transform(edges[:, [0, 0, 2, 2]], edges[:, [1, 3, 1, 3]])
    return [Bounds(*row) for row in np.column_stack([x.min(1), y.min(1), x.max(1), y.max(1)]).tolist()]


def _read_json(path: Path) -> Any:
    try:
        if path.suffix.lower() == ".vpz":
            return json.loads(read_member_with(".vpc", path, _LARGEST))
        return json.loads(read_text(path, _LARGEST, "an index"))
    except (ValueError, RecursionError) as error:
        raise UnreadableFileError(
            f"{path} is not JSON ({error}). Give a STAC document or a tile index.", path
        ) from None


def _read_octree(path: Path, document: Any) -> list[Listed]:
    try:
        nodes, system = list(ept.list_nodes(path, document)), ept.octree_crs(document)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise LakeshoreError(
            f"{path} is not a valid EPT ({type(error).__name__}: {error}). Check it."
        ) from None
    if not nodes:
        raise LakeshoreError(f"{path} lists no points. Check it.")
    boxes: list[Any] = [None] * len(nodes)
    if system := system and from_wkt(system).wkt:
        boxes = in_crs([box for _, box, _ in nodes], crs.DEGREES, system)
        boxes = [box if np.isfinite(box).all() else None for box in boxes]
    return [
        Listed(node.resolve(), box, system, count) for (node, _, count), box in zip(nodes, boxes, strict=True)
    ]


def _read_stac(path: Path, document: Any, failures: dict[Path, str]) -> Iterator[Listed]:
    def read_linked(link: Path) -> Any:
        try:
            return _read_json(link)
        except UnreadableFileError as error:
            failures[link] = str(error)
            return {"type": "Catalog"}

    documents, seen = [(path, document)], {repr(path)}
    while documents:
        onward = {}
        for place, content in documents:
            for item in content.get("features", [content] if content["type"] == "Feature" else []):
                yield from _point_files(item, place)
            for link in content.get("links", ()):
                if link["rel"] in _ONWARD and (name := repr(to := _follow(link["href"], place))) not in seen:
                    onward[name] = to
        seen |= onward.keys()
        if len(seen) > _MOST_DOCUMENTS:
            raise LakeshoreError(f"{path} leads to over {_MOST_DOCUMENTS:,} documents. Give a part of it.")
        documents = list(zip(onward.values(), for_each(onward.values(), read_linked), strict=True))


def _point_files(item: dict[str, Any], place: Path) -> Iterator[Listed]:
    """Yield an item's first LAS or LAZ asset. Any others are most likely copies in other formats."""
    for asset in item["assets"].values():
        if (path := _follow(asset["href"], place)).suffix.lower() in (".las", ".laz"):
            about, box = item.get("properties", {}) | asset, item.get("bbox")
            degrees = box and Bounds(*map(float, (*box[:2], *box[len(box) // 2 :][:2])))
            code = about.get("proj:epsg") and f"EPSG:{about['proj:epsg']}"
            count = about.get("pc:count")
            yield Listed(
                path, degrees, about.get("proj:code") or code or about.get("proj:wkt2"), count and int(count)
            )
            return


def _follow(href: str, place: Path) -> Path:
    path = locate(href.removeprefix("file://"), place.parent)
    if url_of(path) or os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a share that hangs)
        return path.resolve()
    return locate(unquote(str(path))).resolve()


def _read_tile_index(path: Path) -> list[Listed]:
    features = read_features(VectorFile(path), crs.DEGREES)
    if (column := find_column(features.columns, _LOCATIONS)) is None:
        raise LakeshoreError(f"{path} is no tile index: it has no column 'location' with the files' paths.")
    systems = features.columns.get(find_column(features.columns, ["srs"]) or "", [""] * len(features.shapes))
    boxes = shapely.bounds(features.shapes).tolist()
    return [
        Listed(
            _follow(name, path),
            None if features.notes or np.isnan(box[0]) else Bounds(*box),
            srs or None,
            None,
        )
        for name, box, srs in zip(features.columns[column], boxes, systems, strict=True)
        if name
    ]
