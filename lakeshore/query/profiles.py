"""Reads the points along a line from a run's point files, for a height profile."""

from collections.abc import Sequence

import numpy as np
import shapely

from lakeshore.engine.rereading import reread_points
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.tiles import Bounds

_KEPT = ("classification", "return_number", "source_id")


def points_along(output: Output, corners: Sequence[Sequence[float]], width: float) -> Columns:
    """Return the points in a band of this `width` along a line, sorted by their `distance` along it.

    `corners` are in the map's CRS, and all lengths are metres. The files are those of the latest run of
    points.
    """
    try:
        line = shapely.LineString(corners)
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        line = shapely.LineString()
    if not (0 < line.length < np.inf and 0 < width <= 100):
        raise LakeshoreError(
            "A profile needs a line, as in [(x1, y1), (x2, y2)], and a width of up to 100 m."
        )
    band, parts = line.buffer(width / 2, cap_style="flat"), []
    for points in reread_points(output, None, [Bounds(*band.bounds)]):
        columns = {axis: points[axis] / STEPS for axis in "xyz"} | {name: points[name] for name in _KEPT}
        parts.append(select(columns, shapely.contains_xy(band, columns["x"], columns["y"])))
    if not any(len(part["x"]) for part in parts):
        raise LakeshoreError(f"No point lies within {width / 2:g} m of the line. Give it in the map's CRS.")
    found = concatenate(parts)
    distance = shapely.line_locate_point(line, shapely.points(found["x"], found["y"]))
    return select({"distance": distance} | found, np.argsort(distance, kind="stable"))
