"""Reads an Entwine Point Tile (EPT) octree: its list of nodes, its CRS, and nodes that are not LAZ."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.points import Columns
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.faults import cut_short
from lakeshore.io.points.writing import dimension_of
from lakeshore.io.storage import for_each
from lakeshore.text import read_text

SUFFIXES = {"laszip": ".laz", "binary": ".bin", "zstandard": ".zst"}  # of the nodes, by `dataType`
MOST_NODES = 2_000_000
_LARGEST = 1 << 28  # bytes of one JSON file
_NODE = re.compile(r"(\d{1,2})-(\d+)-(\d+)-\d+")  # depth, x, y and z
_KINDS = {"signed": "<i", "unsigned": "<u", "float": "<f"}


def is_octree(document: Any) -> bool:
    return isinstance(document, dict) and {"dataType", "bounds"} <= document.keys()


def is_octree_node(path: Path) -> bool:
    return path.parent.name == "ept-data"


def octree_of(node: Path) -> Any:
    """The content of the ept.json that a node belongs to."""
    return _read(node.parent.parent / "ept.json")


def octree_crs(document: Any) -> str | None:
    srs = document.get("srs") or {}
    codes = "+".join(str(srs[part]) for part in ("horizontal", "vertical") if srs.get(part))
    return f"{srs.get('authority', 'EPSG')}:{codes}" if srs.get("horizontal") else srs.get("wkt") or None


def list_nodes(path: Path, document: Any) -> Iterator[tuple[Path, Bounds, int]]:
    """Yield each node of the octree in `path`, with its bounds in the octree's CRS and its point count."""
    suffix, (west, south, _, east, north, _) = SUFFIXES[document["dataType"]], document["bounds"]
    pages, seen, nodes = ["0-0-0-0"], {"0-0-0-0"}, 0
    while pages:
        counts = for_each((path.parent / "ept-hierarchy" / f"{page}.json" for page in pages), _read)
        pages = []
        for name, count in (item for page in counts for item in page.items()):
            if not (found := _NODE.fullmatch(name)):
                raise ValueError(f"'{name[:40]}' is not the name of a node")
            if (nodes := nodes + 1) > MOST_NODES:
                raise LakeshoreError(f"{path} has over {MOST_NODES:,} nodes. Give a part of its points.")
            if count < 0 and name not in seen:  # its count is on a page of its own
                pages.append(name)
                seen.add(name)
            elif count > 0:
                depth, column, row = map(int, found.groups())
                width, height = (east - west) / 2**depth, (north - south) / 2**depth
                x, y = west + column * width, south + row * height
                yield path.parent / "ept-data" / (name + suffix), Bounds(x, y, x + width, y + height), count


def read_node(path: Path, content: bytes) -> Columns:
    """The points of a binary node, under the names of `writing.NAMES`."""
    schema = octree_of(path)["schema"]
    layout = np.dtype([(item["name"], f"{_KINDS[item['type']]}{item['size']}") for item in schema])
    if len(content) % layout.itemsize:
        raise cut_short(path, "is truncated inside a point")
    records = np.frombuffer(content, layout)
    return {
        name: records[item["name"]] * float(item.get("scale", 1)) + item.get("offset", 0)
        for item in schema
        if (name := dimension_of(item["name"]))
    }


def _read(path: Path) -> Any:
    try:
        return json.loads(read_text(path, _LARGEST, "an octree's index"))
    except (ValueError, RecursionError) as error:
        raise UnreadableFileError(f"{path} is not JSON ({error}). Check the octree.", path) from None
