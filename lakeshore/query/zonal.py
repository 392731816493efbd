"""Computes the statistics of a layer in polygons, over the cells whose centre lies in each."""

from collections import Counter
from typing import Any

import numpy as np
import shapely

from lakeshore.grid.tiles import HECTARE, Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array


def zonal_statistics(cube: Cube, layer: Layer, shapes: Array) -> dict[str, Any]:
    """Return columns with a row for each shape.

    They are the hectares with a value, and then the hectares of each class, or for a continuous layer the
    mean, the standard deviation, the minimum and the maximum.
    """
    if not layer.grid and (wkt := cube.area(layer.group)):
        shapes = shapely.intersection(shapes, shapely.from_wkt(wkt))
    tree, counts = shapely.STRtree(shapes), [Counter[int]() for _ in shapes]
    parts: list[list[Any]] = [[] for _ in shapes]
    box = shapely.total_bounds(shapes) if len(shapes) else [np.nan]
    for chunk in cube.chunks(layer, Bounds(*box)) if np.isfinite(box).all() else ():
        members = tree.query(shapely.box(*chunk.bounds), "intersects")
        values = cube.read_part(layer, chunk) if len(members) else np.empty(0)
        for i in members:
            if window := chunk.under(Bounds(*shapes[i].bounds)):
                zone = values[chunk.slices(window)][Outlines(shapes[i : i + 1]).cover(window)]
                zone = zone[(zone != layer.nodata) & ~np.isnan(zone)].astype(float)
                parts[i] += (
                    [(len(zone), zone.mean(), zone.var(), zone.min(), zone.max())] if len(zone) else []
                )
                counts[i].update(dict(enumerate(np.bincount(zone.astype(int)))) if layer.classes else {})
    area = layer.cell**2 / HECTARE
    columns = {"hectares": [area * sum(part[0] for part in listed) for listed in parts]}
    if layer.classes:
        return columns | {item.name: [area * cells[item.code] for cells in counts] for item in layer.classes}
    pooled = np.array(list(map(_pooled, parts))).reshape(-1, 4)
    return columns | dict(zip(("mean", "sd", "min", "max"), pooled.T, strict=True))


def _pooled(parts: list[Any]) -> list[float]:
    """Combine the count, mean, variance and range of several chunks into one mean, deviation and range."""
    if not parts:
        return [np.nan] * 4
    counts, means, variances, minima, maxima = np.array(parts).T
    mean = np.average(means, weights=counts)
    return [
        mean,
        np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts)),
        minima.min(),
        maxima.max(),
    ]
