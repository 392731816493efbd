"""Gaussian pyramids: smoothing a raster, halving its resolution, and adding up a score on it.

Rasters are float32 without NaN. Beyond its edge, a raster repeats its outermost cells.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def smoothed(values: Array) -> Array:
    """The raster after the filter 1, 4, 6, 4, 1 both ways, which is a Gaussian of one cell's deviation."""
    rows, columns = values.shape
    result, line = np.empty((rows, columns), np.float32), np.empty(columns + 4, np.float32)
    four, six, share = np.float32(4), np.float32(6), np.float32(1 / 256)
    for row in range(rows):
        a, b, c = values[max(row - 2, 0)], values[max(row - 1, 0)], values[row]
        d, e, middle = values[min(row + 1, rows - 1)], values[min(row + 2, rows - 1)], line[2:]
        for i in range(columns):
            middle[i] = a[i] + e[i] + four * (b[i] + d[i]) + six * c[i]
        line[0] = line[1] = line[2]
        line[-1] = line[-2] = line[-3]
        second, fourth, fifth, out = line[1:], line[3:], line[4:], result[row]
        for i in range(columns):
            out[i] = (line[i] + fifth[i] + four * (second[i] + fourth[i]) + six * middle[i]) * share
    return result


@kernel
def halved(values: Array) -> Array:
    """The mean of each square of 2 × 2 cells. The sides must be even."""
    result = np.empty((values.shape[0] // 2, values.shape[1] // 2), np.float32)
    for row in range(len(result)):
        upper, lower, out = values[2 * row], values[2 * row + 1], result[row]
        for i in range(len(out)):
            out[i] = (upper[2 * i] + upper[2 * i + 1] + lower[2 * i] + lower[2 * i + 1]) * np.float32(0.25)
    return result


@kernel
def add_quadratic(total: Array, values: Array, terms: Array, limit: float) -> None:
    """Add linear × z + square × z² to `total`, where z = (value − mean) / deviation and z² ends at `limit`.

    `terms` are the mean, the deviation, linear and square, as float32.
    """
    mean, inverse, linear, square = terms[0], np.float32(1) / terms[1], terms[2], terms[3]
    flat, out, most = values.ravel(), total.ravel(), np.float32(limit)
    for i in range(len(flat)):
        z = (flat[i] - mean) * inverse
        out[i] += linear * z + square * min(z * z, most)
