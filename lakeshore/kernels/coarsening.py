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


@kernel
def mean_of_squares(values: Array, side: int) -> Array:
    """The mean of each square of `side` × `side` cells in (bands, rows, columns), as float32 and without NaN.

    A square of only NaN stays NaN.
    """
    bands, rows, columns = len(values), values.shape[1] // side, values.shape[2] // side
    means = np.empty((bands, rows, columns), np.float32)
    sums, counts = np.empty(columns * side), np.empty(columns * side)
    for band in range(bands):
        for row in range(rows):
            sums[:], counts[:] = 0, 0
            for down in range(row * side, (row + 1) * side):
                line = values[band, down]
                for i in range(len(sums)):
                    known = line[i] == line[i]
                    sums[i] += line[i] if known else 0
                    counts[i] += known
            for column in range(columns):
                total = count = 0.0
                for i in range(column * side, (column + 1) * side):
                    total, count = total + sums[i], count + counts[i]
                means[band, row, column] = total / count
    return means
