"""Reads the list of point files, with their bounds, from STAC, an EPT octree or a PDAL tile index."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.files import INDEX_SUFFIXES, JSON_SUFFIXES
from lakeshore.io.points import ept, stac
from lakeshore.io.points.containers import LAS_SUFFIXES
from lakeshore.io.points.crs_records import from_wkt
from lakeshore.io.points.links import follow, read_document
from lakeshore.io.storage import web_url_of
from lakeshore.io.tables import find_column
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile

_LOCATIONS = ("location", "url", "href", "path", "filename")
_LAS_TYPES = ("application/vnd.las", "application/vnd.copc")  # the first also begins vnd.laszip


class Listed(NamedTuple):
    """A point file, with whatever its index says of it."""

    path: Path
    degrees: Bounds | None  # longitude and latitude
    crs: str | None  # of the file
    points: int | None


SearchPlan = Callable[[Callable[[], list[Listed]]], stac.Search]
"""Says what to ask a STAC API for. It is given a function that fetches a few of the API's files."""


def read_index(path: Path, plan_search: SearchPlan) -> tuple[list[Listed], dict[Path, str]]:
    """Read the files that an index lists, with a message for each linked document that cannot be read."""
    failures: dict[Path, str] = {}
    is_vector_file = path.suffix.lower() in set(INDEX_SUFFIXES) - {*JSON_SUFFIXES, ".vpz"}
    document = None if stac.is_endpoint(path) else {} if is_vector_file else read_document(path)
    if ept.is_octree(document):
        return _read_octree(path, document), failures
    search = stac.Search()

    def sample() -> list[Listed]:
        return _point_files(islice(stac.items(path, document, stac.Search(), failures), stac.PAGE))

    try:
        if document is None or (stac.is_stac(document) and stac.is_api(path, document)):
            search = plan_search(sample)
        if document is None or stac.is_stac(document):
            listed = _point_files(stac.items(path, document, search, failures))
        elif path.suffix.lower() in INDEX_SUFFIXES:
            listed = _read_tile_index(path)
        else:
            raise UnreadableFileError(
                f"{path} answers with JSON that is not STAC. If it is a tile index, save it as a file.", path
            )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise LakeshoreError(
            f"{path} is not valid STAC ({type(error).__name__}: {error}). Check it."
        ) from None
    if failures and not listed:
        raise UnreadableFileError(next(iter(failures.values())), path)
    if not listed:
        raise _nothing_listed(path, search)
    return listed, failures


def in_crs(boxes: list[Bounds], target: str, source: str = crs.DEGREES) -> list[Bounds]:
    """Transform boxes from the CRS `source` to `target`, as the bounds of their four corners."""
    edges = np.array(boxes).reshape(-1, 4)
    x, y = crs.transformer(source, target).transform(edges[:, [0, 0, 2, 2]], edges[:, [1, 3, 1, 3]])
    return [Bounds(*row) for row in np.column_stack([x.min(1), y.min(1), x.max(1), y.max(1)]).tolist()]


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


def _nothing_listed(path: Path, search: stac.Search) -> LakeshoreError:
    limits, cures = [], []
    if search.box:
        limits.append(f"in the area ({', '.join(f'{edge:.4f}' for edge in search.box)} in degrees)")
        cures.append("Check the area and area.crs.")
    if search.period:
        limits.append(f"from {search.period[0]} to {search.period[1]}")
        cures.append(
            "If its dates are not those of the flights, add datetime=1990-01-01T00:00:00Z/.. to its query."
        )
    return LakeshoreError(
        f"{' '.join([f'{path} lists no LAS or LAZ file', *limits])}. {' '.join(cures) or 'Check it.'}"
    )


def _point_files(items: Iterable[stac.Item]) -> list[Listed]:
    """The first LAS or LAZ asset of each item. Any others are most likely copies in other formats."""
    listed = []
    for item, place in items:
        for asset, path in islice(_point_assets(item["assets"], place), 1):
            about, box = (item.get("properties") or {}) | asset, item.get("bbox")
            degrees = box and Bounds(*map(float, (*box[:2], *box[len(box) // 2 :][:2])))
            code = about.get("proj:epsg") and f"EPSG:{about['proj:epsg']}"
            system, count = about.get("proj:code") or code or about.get("proj:wkt2"), about.get("pc:count")
            listed.append(Listed(path, degrees, system, count and int(count)))
    return listed


def _point_assets(assets: dict[str, Any], place: Path) -> Iterator[tuple[dict[str, Any], Path]]:
    """Yield those that are LAS or LAZ by their suffix or type, and then the data that names no format."""
    unknown = []
    for key, asset in assets.items():
        path, kind = follow(asset["href"], place), asset.get("type") or "application/octet-stream"
        if path.suffix.lower() in LAS_SUFFIXES:
            yield asset, path
        elif (url := web_url_of(path)) and not url.names_a_format:
            if kind.startswith(_LAS_TYPES) or url.selector.lower().endswith(LAS_SUFFIXES):
                yield asset, path
            elif kind == "application/octet-stream" and ("data" in (key, *asset.get("roles", ()))):
                unknown.append((asset, path))
        elif kind.startswith(_LAS_TYPES) and not path.suffix:
            yield asset, path
    yield from unknown


def _read_tile_index(path: Path) -> list[Listed]:
    features = read_features(VectorFile(path), crs.DEGREES)
    of_points = [
        name
        for name, cells in features.columns.items()
        if any(cell.lower().partition("?")[0].endswith(LAS_SUFFIXES) and "/" in cell for cell in cells)
    ]
    column = find_column(features.columns, _LOCATIONS) or (of_points[0] if len(of_points) == 1 else None)
    if column is None and of_points:
        raise LakeshoreError(f"{path} has paths in {', '.join(of_points)}. Rename one of them 'location'.")
    if column is None:
        raise LakeshoreError(f"{path} is no tile index: it has no column 'location' with the files' paths.")
    systems = features.columns.get(find_column(features.columns, ["srs"]) or "", [""] * len(features.shapes))
    boxes = shapely.bounds(features.shapes).tolist()
    return [
        Listed(
            follow(name, path),
            None if not features.has_crs or np.isnan(box[0]) else Bounds(*box),
            srs or None,
            None,
        )
        for name, box, srs in zip(features.columns[column], boxes, systems, strict=True)
        if name
    ]
