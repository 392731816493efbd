"""The statistics of a layer in polygons, over the cells whose centre lies in each."""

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
    """Columns: the hectares with a value, and those of each class or else the mean, deviation and range."""
    if not layer.grid and (wkt := cube.area(layer.group)):
        shapes = shapely.intersection(shapes, shapely.from_wkt(wkt))
    tree, counts = shapely.STRtree(shapes), [Counter[int]() for _ in shapes]
    parts: list[list[Any]] = [[] for _ in shapes]
    for chunk in cube.chunks(layer):
        members = tree.query(shapely.box(*chunk.bounds), "intersects")
        values = cube.read_part(layer, chunk) if len(members) else np.empty(0)
        for i in members:
            if window := chunk.under(Bounds(*shapes[i].bounds)):
                own = values[chunk.slices(window)][Outlines(shapes[i : i + 1]).cover(window)]
                own = own[(own != layer.nodata) & ~np.isnan(own)].astype(float)
                parts[i] += [(len(own), own.mean(), own.var(), own.min(), own.max())] if len(own) else []
                counts[i].update(dict(enumerate(np.bincount(own.astype(int)))) if layer.classes else {})
    area = layer.cell**2 / HECTARE
    columns = {"hectares": [area * sum(own[0] for own in listed) for listed in parts]}
    if layer.classes:
        return columns | {item.name: [area * own[item.code] for own in counts] for item in layer.classes}
    return columns | dict(
        zip(("mean", "sd", "min", "max"), np.array(list(map(_pooled, parts))).T, strict=True)
    )


def _pooled(parts: list[Any]) -> list[float]:
    if not parts:
        return [np.nan] * 4
    counts, means, variances, lows, highs = np.array(parts).T
    mean = np.average(means, weights=counts)
    return [
        mean,
        np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts)),
        lows.min(),
        highs.max(),
    ]
