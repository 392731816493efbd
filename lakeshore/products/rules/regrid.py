"""North-up square rasters from one cell size to another. Both sizes divide the raster's side."""

import numpy as np

from lakeshore.kernels.coarsening import mean_by_area
from lakeshore.kernels.compiling import Array


def sample(values: Array, cells: int) -> Array:
    """The value under each new cell's centre. A centre on an edge takes the cell north or east of it."""
    if cells == len(values):
        return values
    under = (2 * np.arange(cells) + 1) * len(values) // (2 * cells)
    return values.take(under, axis=1).take(len(values) - 1 - under[::-1], axis=0)


def regrid(values: Array, cells: int) -> Array:
    """Finer cells sample; coarser cells take the mean, by area, of the values that are not missing."""
    return (
        sample(values, cells) if cells >= len(values) else mean_by_area(np.ascontiguousarray(values), cells)
    )
