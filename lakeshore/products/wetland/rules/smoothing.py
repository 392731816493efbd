"""Removes specks from a class map by graph cuts.

It minimises a Potts model: giving a cell another class costs 1, and `beta` weighs the cost of neighbours that
differ.
"""

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import expand

SQUARE, MARGIN = 250, 20  # metres. Each cut takes a square on round coordinates, whatever the tiles are.
HALO = SQUARE + MARGIN
NEIGHBOURS = 8


def smooth(codes: Array, tile: Bounds, beta: float) -> Array:
    """Smooth one tile. `codes` cover the tile with its HALO, and the result covers the tile alone.

    Nodata stays nodata, and does not spread.
    """
    cell = (tile.width + 2 * HALO) / len(codes)
    window = RasterGrid.around(tile.grown(HALO), cell)
    smoothed = np.zeros_like(codes)
    for square in RasterGrid.around(tile, SQUARE).windows(1):
        core, wide = (RasterGrid.around(square.bounds.grown(margin), cell) for margin in (0, MARGIN))
        part = codes[window.slices(wide)]
        if (present := np.unique(part[part > 0])).size:
            costs = np.where(part[..., None] > 0, part[..., None] != present, np.float32(np.nan))
            labels = np.append(present, 0)[expand(costs, beta, NEIGHBOURS)]  # a masked cell's -1 takes the 0
            smoothed[window.slices(core)] = labels[wide.slices(core)]
    return smoothed[window.slices(RasterGrid.around(tile, cell))]
