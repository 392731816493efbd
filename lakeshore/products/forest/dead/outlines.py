"""Outlines the dead crowns, image tile by image tile, and writes them as a GeoPackage."""

from binascii import unhexlify
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio import Affine, features
from scipy import ndimage

from lakeshore.batching import in_batches
from lakeshore.engine.stages.definitions import Columns
from lakeshore.engine.stages.image_definitions import Read
from lakeshore.grid.points import concatenate
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.io.vectors.writing import Batch, write_layers
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.dead.mapping import TOUCHING
from lakeshore.products.forest.dead.marks import VERDICT, Marks
from lakeshore.products.forest.layers import CENTRE, DEAD, ForestLayers

CROWNS_FILE = "dead_trees.gpkg"
HALO = 64  # cells, which a crown may reach from its centre
_SHOWN = 24  # of the least certain crowns, and of the others, in the report
_BATCH = 20_000  # crowns that are written at once


def outline_crowns(
    layers: ForestLayers, marks: Marks, area: Outlines | None, read: Read, tile: RasterGrid
) -> Columns:
    """Outline and measure the crowns whose centre lies in the image tile and the area of interest."""
    window = layers.dead_grid.with_halo(tile, HALO)
    codes, in_tile = read(layers.dead_crowns, window), np.zeros(window.shape, bool)
    in_tile[window.slices(tile)] = area.cover(tile) if area else True
    crowns = _divide((codes == DEAD) | (codes == CENTRE), codes == CENTRE)
    rows, columns = np.nonzero((codes == CENTRE) & in_tile)
    numbers, inside = crowns[rows, columns], crowns > 0
    parts = defaultdict(list)
    for shape, number in features.shapes(crowns, inside, transform=Affine(*window.transform)):
        shell, *holes = map(np.array, shape["coordinates"])
        parts[int(number)].append(shapely.Polygon(shell, holes))
    shapes = np.array([shapely.MultiPolygon(parts[number]) for number in numbers], object)
    cells, scores = (
        np.bincount(crowns[inside], weights)[numbers]
        for weights in (None, read(layers.dead_score, window)[inside])
    )
    y, x = window.centres()
    marked = shapely.STRtree(marks.outlines(dead=True).shapes).query(shapes, "intersects")[0]
    return {
        "shape": shapely.to_wkb(shapes, hex=True).astype(bytes),
        "x": x[columns].round(2),
        "y": y[rows].round(2),
        "area": (cells * window.cell**2).round(2),
        "score": np.rint(scores / cells).astype(np.int32),
        "marked": np.isin(range(len(shapes)), marked),
    }


def _divide(dead: Array, centres: Array) -> Array:
    """Number the centres from 1, and give each dead cell the number of the nearest centre in its patch."""
    patches, crowns = ndimage.label(dead, TOUCHING)[0], np.zeros(dead.shape, np.int32)
    crowns[centres] = np.arange(1, centres.sum() + 1)
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        inside = patches[box] == number
        if (seeds := inside & centres[box]).any():
            nearest = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
            crowns[box][inside] = crowns[box][tuple(nearest)][inside]
    return crowns


def write_crowns(crs: str, tiles: Iterable[Columns], path: Path) -> dict[str, Any]:
    """Write the crowns of all image tiles. Return their count, and those that the report is to show."""
    finds: list[Array] = []  # the id, position and score of those that were not marked
    count = 0

    def batches() -> Iterator[Batch]:
        nonlocal count
        for parts in in_batches(map(_with_wkb, tiles), lambda part: len(part["x"]), _BATCH):
            columns = concatenate(parts)
            shapes = columns.pop("shape")
            ids, count = np.arange(len(shapes)) + count + 1, count + len(shapes)
            table = np.column_stack([ids, *(columns[name] for name in ("x", "y", "score"))])
            finds.append(table[~columns["marked"]])
            verdicts = {VERDICT: np.full(len(shapes), "", object)}
            yield Batch("crowns", "MultiPolygon", shapes, {"id": ids} | columns | verdicts)

    write_layers(path, batches(), crs)
    table = np.concatenate(finds)
    table = table[np.lexsort((table[:, 0], -table[:, 3]))]
    others = np.unique(np.linspace(0, len(table) - _SHOWN - 1, _SHOWN).astype(int))
    shown = np.vstack([table[others], table[-_SHOWN:]]) if len(table) > 2 * _SHOWN else table
    return {"crowns": count, "shown": shown.tolist()}


def _with_wkb(tile: Columns) -> Columns:
    return tile | {"shape": np.array([unhexlify(shape) for shape in tile["shape"]], object)}
