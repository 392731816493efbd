"""A square raster on coarser cells, which need not be a whole number of its own."""

import math

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def mean_by_area(values: Array, cells: int) -> Array:
    """Of the values that are not NaN. Sums run in a fixed order, so no rounding depends on the tile."""
    common = math.gcd(cells, len(values))
    pieces, merged = cells // common, len(values) // common  # of an old cell, and in a new one
    under = np.empty((cells, merged), np.uint32)
    for piece in range(cells * merged):
        under[piece // merged, piece % merged] = piece // pieces
    result, totals, weights = (
        np.empty((cells, cells), np.float32),
        np.empty(len(values)),
        np.empty(len(values)),
    )
    for row in range(cells):
        totals[:] = weights[:] = 0
        for source in under[row]:
            for i in range(len(values)):
                known = values[source, i] == values[source, i]
                totals[i] += values[source, i] if known else 0
                weights[i] += known
        for column in range(cells):
            total = weight = 0.0
            for piece in range(merged):
                total, weight = total + totals[under[column, piece]], weight + weights[under[column, piece]]
            result[row, column] = total / weight
    return result
