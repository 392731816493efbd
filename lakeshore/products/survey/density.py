"""Maps the density of the points that the products have seen."""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
from lakeshore.grid.strips import to_raster
from lakeshore.grid.tiles import BLOCK
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.morphology import shrunk
from lakeshore.kernels.ordering import run_starts

POINT_DENSITY = Layer("survey/point_density", 5.0, "1/m2", "Points of all strips in a square metre")


def count_points(window: PointWindow) -> Rasters:
    """Compute the layer POINT_DENSITY for one window. A block without any point is nodata."""
    passes, echoes = window.passes, window.heights.echoes
    blocks = np.full((passes.rows * passes.columns, *echoes.shape[1:]), np.nan)
    starts = run_starts(passes.block)[:-1]
    blocks[passes.block[starts]] = np.add.reduceat(echoes, starts)
    counts = shrunk(np.add, to_raster(blocks, passes), echoes.shape[1] // POINT_DENSITY.cells(BLOCK))
    return {POINT_DENSITY.name: counts / POINT_DENSITY.cell**2}
