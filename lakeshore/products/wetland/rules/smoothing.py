"""A class map without its specks: the Potts model, in which it costs 1 to give a cell another class."""

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import expand

SQUARE, MARGIN = 250, 20  # metres. Each cut takes a square on round coordinates, whatever the tiles are.
HALO = SQUARE + MARGIN
NEIGHBOURS = 8


def smooth(codes: Array, tile: Bounds, beta: float) -> Array:
    """`codes` cover the tile with HALO, and the result the tile alone. Nodata stays, and spreads nowhere."""
    cell = (tile.width + 2 * HALO) / len(codes)
    window = RasterGrid.around(tile.grown(HALO), cell)
    smoothed = np.zeros_like(codes)
    for square in RasterGrid.around(tile, SQUARE).windows(1):
        core, wide = (RasterGrid.around(square.bounds.grown(margin), cell) for margin in (0, MARGIN))
        own = codes[window.slices(wide)]
        if (present := np.unique(own[own > 0])).size:
            costs = np.where(own[..., None] > 0, own[..., None] != present, np.float32(np.nan))
            labels = np.append(present, 0)[expand(costs, beta, NEIGHBOURS)]  # a masked cell's -1 takes the 0
            smoothed[window.slices(core)] = labels[wide.slices(core)]
    return smoothed[window.slices(RasterGrid.around(tile, cell))]
