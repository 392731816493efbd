"""Reads any window of a layer in bounded time and memory, by sampling a large one at coarser cells."""

import math
from collections.abc import Sequence

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import in_area
from lakeshore.io.cube.store import Cube
from lakeshore.kernels.compiling import Array

MOST_CHUNKS = 2500  # about the most chunks that one window reads


def part_of(cube: Cube, layer: Layer, bounds: Sequence[float] | None) -> RasterGrid:
    """Return the part of a layer's map grid that lies under `bounds`, or all of it for None."""
    whole = cube.map_grid(layer)
    if bounds is None:
        return whole
    if len(bounds) != 4 or not np.isfinite(bounds).all() or (part := whole.under(Bounds(*bounds))) is None:
        raise LakeshoreError(
            f"The bounds {tuple(bounds)} miss the map. Give west, south, east and north within "
            f"{tuple(round(edge) for edge in whole.bounds)}."
        )
    return part


def read_window(cube: Cube, layer: Layer, part: RasterGrid, largest: int) -> tuple[RasterGrid, Array]:
    """Read `part` of a layer with at most `largest` cells along a side, and return the grid and the values.

    A larger part is sampled at the centres of coarser cells. Over MOST_CHUNKS those cells grow beyond a
    chunk, so that most chunks hold no centre and stay unread.
    """
    chunks = cube.chunks(layer, part.bounds)
    step = math.ceil(max(part.shape) / largest)
    if len(chunks) > MOST_CHUNKS:
        step = max(step, math.ceil(cube.chunk_side(layer) * math.sqrt(len(chunks) / MOST_CHUNKS)))
    rows, columns = (np.minimum(np.arange(0, side, step) + step // 2, side - 1) for side in part.shape)
    values = np.full((len(rows), len(columns)), layer.nodata, layer.dtype)
    for inside in filter(None, (chunk.under(part.bounds) for chunk in chunks)):
        down, across = part.slices(inside)
        r, c = (
            slice(*np.searchsorted(indices, (cut.start, cut.stop)))
            for indices, cut in ((rows, down), (columns, across))
        )
        if values[r, c].size:
            values[r, c] = cube.read_part(layer, inside)[
                np.ix_(rows[r] - down.start, columns[c] - across.start)
            ]
    grid = RasterGrid(part.west, part.north, part.cell * step, *values.shape)
    if not layer.grid:
        values[~in_area(cube, layer.group, grid)] = layer.nodata
    return grid, values
