"""North-up square rasters from one cell size to another. Both sizes divide the raster's side."""

import math

import numpy as np

from lakeshore.kernels.compiling import Array


def sample(values: Array, cells: int) -> Array:
    """The value under each new cell's centre. A centre on an edge takes the cell north or east of it."""
    if cells == len(values):
        return values
    under = (2 * np.arange(cells) + 1) * len(values) // (2 * cells)
    return values[len(values) - 1 - under[::-1]][:, under]


def regrid(values: Array, cells: int) -> Array:
    """Finer cells sample; coarser cells take the mean, by area, of the values that are not missing."""
    if cells >= len(values):
        return sample(values, cells)
    known = ~np.isnan(values)
    if not known.any():
        return np.full((cells, cells), np.nan, np.float32)
    total = _gather(_gather(np.where(known, values, 0).astype(np.float64), cells).T, cells).T
    weight = _gather(_gather(known.astype(np.float32), cells).T, cells).T
    with np.errstate(invalid="ignore"):
        return (total / weight).astype(np.float32)


def _gather(values: Array, cells: int) -> Array:
    """Sum rows by their overlap, in a fixed order so that the rounding does not depend on the tile."""
    common = math.gcd(cells, len(values))
    pieces, merged = cells // common, len(values) // common
    starts = np.arange(cells) * merged
    total = values[starts // pieces]
    for step in range(1, merged):
        total += values[(starts + step) // pieces]
    return total
