"""Finds the box in degrees that a STAC API is searched by, before any point file has given the maps' CRS."""

import math
from collections.abc import Callable
from pathlib import Path

import shapely

from lakeshore.config.inputs.area import Area
from lakeshore.config.schema import AreaEntry
from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.vectors.features import read_features

_DEGREE = 110_000  # metres; none of latitude is shorter
_SLACK = 300  # metres, by which an item's outline may be off for want of a datum shift


def search_box(area: AreaEntry, folder: Path, margin: float, maps_crs: Callable[[], str]) -> Bounds:
    """The box around all within `margin` metres of the area. `maps_crs` is called if the area has no CRS."""
    box = _stated_box(area, folder)
    if box is None:
        shape = Area.read(area, folder, system := maps_crs()).shape
        box = Bounds(*crs.transformer(system, crs.DEGREES).transform_bounds(*shape.bounds))
    if not (all(map(math.isfinite, box)) and -90 <= box.south <= box.north <= 90):
        raise LakeshoreError("The area lies outside the world. Check it, or set area.crs.")
    down = (margin + area.buffer + _SLACK) / _DEGREE
    south, north = max(box.south - down, -90), min(box.north + down, 90)
    across = down / max(math.cos(math.radians(max(-south, north))), 1e-6)
    return Bounds(max(box.west - across, -180), south, min(box.east + across, 180), north)


def _stated_box(area: AreaEntry, folder: Path) -> Bounds | None:
    """The area's bounds in degrees, without its buffer, or None if it does not state its CRS."""
    if area.box and area.crs:
        return Bounds(*crs.transformer(crs.horizontal(area.crs), crs.DEGREES).transform_bounds(*area.box))
    if not area.path:
        return None
    try:
        features = read_features(area.file(folder), crs.DEGREES)
    except UnreadableFileError:
        raise
    except LakeshoreError:  # `Area.read` will say it again, unless the maps' CRS is all that is missing
        return None
    return Bounds(*shapely.total_bounds(features.shapes).tolist()) if features.has_crs else None
