"""Means and ratios in square moving windows, as float32. A window reaches `radius` cells from its centre."""

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import total_around
from lakeshore.kernels.selection import either, only


def share_around(values: Array, radius: int) -> Array:
    """The mean of each cell's window, with 0 beyond the raster."""
    return total_around(values, radius) / np.float32((2 * radius + 1) ** 2)


def ratio_around(values: Array, weights: Array, radius: int) -> Array:
    """The sum of the values in each cell's window over that of the weights, or NaN without any weight."""
    total = total_around(weights, radius)
    return total_around(values, radius) / only(total, total > 0)


def mean_around(values: Array, radius: int) -> Array:
    """The mean of the values in each cell's window, ignoring NaN."""
    known = np.isfinite(values)
    return ratio_around(only(values, known, 0), known, radius)


def filled(values: Array, radius: int) -> Array:
    """The values, with each NaN replaced by the mean of its window."""
    return either(np.isnan(values), mean_around(values, radius), values)
