"""Resamples a square raster to coarser cells, whose size need not be a multiple of the old size."""

import math

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def mean_by_area(values: Array, cells: int) -> Array:
    """Average the values that are not NaN onto `cells` × `cells` cells, weighted by area.

    Sums run in a fixed order, so no rounding depends on the tile.
    """
    common = math.gcd(cells, len(values))
    split, merged = cells // common, len(values) // common  # steps along an old cell, and along a new one
    under = np.empty((cells, merged), np.uint32)
    for step in range(cells * merged):
        under[step // merged, step % merged] = step // split
    result = np.empty((cells, cells), np.float32)
    totals = np.empty(len(values))
    weights = np.empty(len(values))
    for row in range(cells):
        totals[:] = weights[:] = 0
        for source in under[row]:
            for i in range(len(values)):
                valid = values[source, i] == values[source, i]
                totals[i] += values[source, i] if valid else 0
                weights[i] += valid
        for column in range(cells):
            total = weight = 0.0
            for step in range(merged):
                total, weight = total + totals[under[column, step]], weight + weights[under[column, step]]
            result[row, column] = total / weight
    return result
