"""Kernels that tell what stands in a cell: counts of its echoes by height, and tests for planes and lines.

Rasters are north-up squares. The tests read one echo of each cell, and so cost the same at any density.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.tops import cell_of

ECHOES, ABOVE_LOW, ABOVE_TALL, SPLIT = range(4)  # the counts of `count_by_height`


class Samples(NamedTuple):
    """One echo of each cell, in metres. x and y count from the cell's corner, and z is NaN without one."""

    x: Array
    y: Array
    z: Array


class LineTest(NamedTuple):
    """What makes echoes a wire. Lengths are metres, and so cells."""

    baseline: int  # between the two echoes that give a line its direction
    reach: int  # along the line, on either side
    fewest: int  # echoes on it
    across: float  # the most that they lie beside it
    up: float  # and above or below it
    steepest: float


@kernel
def count_by_height(
    x: Array, y: Array, z: Array, heights: Array, last: Array, cell: int, side: int, low: float, tall: float
) -> tuple[Array, Array, Array]:
    """Count each cell's echoes, and find its lowest and its highest.

    Returns (rows, columns, 4) counts: all echoes, those above `low`, above `tall`, and above `tall` but not
    the `last` of their pulse. Then come the indices of the two echoes, or -1. Ties go by x and y.
    """
    counts, ends = np.zeros((side, side, 4), np.int32), np.empty((side, side, 2), np.int64)
    ends[:, :, 0], ends[:, :, 1] = np.iinfo(np.int64).max, np.iinfo(np.int64).min
    found = np.full((side, side, 2), -1, np.int32)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, side)
        is_tall = heights[i] > tall
        counts[row, column, ECHOES] += 1
        counts[row, column, ABOVE_LOW] += heights[i] > low
        counts[row, column, ABOVE_TALL] += is_tall
        counts[row, column, SPLIT] += is_tall & ~last[i]
        east, north = x[i] - np.int64(column) * cell, y[i] - (side - 1 - np.int64(row)) * cell
        key = (np.int64(z[i]) << 32) + ((east >> 1) << 16) + (north >> 1)
        lower, higher = key < ends[row, column, 0], key > ends[row, column, 1]
        ends[row, column, 0], ends[row, column, 1] = (
            min(key, ends[row, column, 0]),
            max(key, ends[row, column, 1]),
        )
        found[row, column, 0] += (i - found[row, column, 0]) * lower
        found[row, column, 1] += (i - found[row, column, 1]) * higher
    return counts, found[:, :, 0].copy(), found[:, :, 1].copy()


@kernel
def lowest_of_groups(groups: Array, values: Array, count: int) -> Array:
    """The lowest value in each of `count` groups, ignoring NaN, or infinity."""
    lowest = np.full(count, np.inf, np.float32)
    for i in range(len(groups)):
        if values[i] < lowest[np.uint32(groups[i])]:
            lowest[np.uint32(groups[i])] = values[i]
    return lowest


@kernel
def samples_of(chosen: Array, x: Array, y: Array, z: Array, metre: int) -> Samples:
    """Look up the echo whose index each cell of 1 m holds. `metre` is in the points' units."""
    east, north = np.zeros(chosen.shape, np.float32), np.zeros(chosen.shape, np.float32)
    up, side = np.full(chosen.shape, np.nan, np.float32), len(chosen)
    for row in range(side):
        for column in range(side):
            i = chosen[row, column]
            if i >= 0:
                east[row, column] = (x[i] - column * metre) * (1 / metre)
                north[row, column] = (y[i] - (side - 1 - row) * metre) * (1 / metre)
                up[row, column] = z[i] * (1 / metre)
    return Samples(east, north, up)


@kernel
def scatter_about_planes(samples: Samples, fewest: int, widest: int, steepest: float) -> Array:
    """The RMS distance of the samples around each one from their plane, in metres.

    The window is the smallest that holds `fewest`, and the result NaN if its radius would exceed `widest`.
    A plane counts as no steeper than `steepest`, or any tall and narrow scatter would pass for a wall.
    """
    x, y, z = samples
    result = np.full(z.shape, np.nan, np.float32)
    for row in range(widest, len(z) - widest):
        for column in range(widest, len(z) - widest):
            if np.isnan(z[row, column]):
                continue
            for radius in range(1, widest + 1):
                n = sa = sb = sc = aa = ab = bb = ac = bc = cc = 0.0
                for down in range(-radius, radius + 1):
                    for across in range(-radius, radius + 1):
                        r, k = np.uint32(row + down), np.uint32(column + across)
                        c = np.float64(z[r, k] - z[row, column])
                        if c == c:
                            a, b = np.float64(x[r, k]) + across, np.float64(y[r, k]) - down
                            n, sa, sb, sc, cc = n + 1, sa + a, sb + b, sc + c, cc + c * c
                            aa, ab, bb, ac, bc = aa + a * a, ab + a * b, bb + b * b, ac + a * c, bc + b * c
                if n < fewest:
                    continue
                ma, mb, mc = sa / n, sb / n, sc / n
                aa, ab, bb = aa - sa * ma, ab - sa * mb, bb - sb * mb
                ac, bc, cc = ac - sa * mc, bc - sb * mc, cc - sc * mc
                determinant = aa * bb - ab * ab
                if determinant > 0.02 * (aa + bb) ** 2:  # or the samples lie along a line
                    p, q = (ac * bb - bc * ab) / determinant, (bc * aa - ac * ab) / determinant
                    tilt = 1 + min(p * p + q * q, steepest**2)
                    result[row, column] = np.sqrt(max(cc - p * ac - q * bc, 0.0) / (n - 3) / tilt)
                break
    return result


@kernel
def on_lines(samples: Samples, doubtful: Array, test: LineTest) -> Array:
    """Mark the `doubtful` cells whose sample lies on a nearly level line of others, with few beside it."""
    x, y, z = samples
    found, far = np.zeros(z.shape, np.bool_), test.baseline
    for row in range(test.reach + 1, len(z) - test.reach - 1):
        for column in range(test.reach + 1, len(z) - test.reach - 1):
            if not doubtful[row, column]:
                continue
            for number in range((2 * far + 1) ** 2):
                down, across = number // (2 * far + 1) - far, number % (2 * far + 1) - far
                r, k = row + down, column + across
                rise = z[r, k] - z[row, column]
                if max(abs(down), abs(across)) < 2 or not (
                    doubtful[r, k] and abs(rise) < test.steepest * far
                ):
                    continue
                a, b = x[r, k] - x[row, column] + across, y[r, k] - y[row, column] - down
                length = np.hypot(a, b)
                if _along(samples, row, column, a / length, b / length, rise / length, test) >= test.fewest:
                    found[row, column] = True
                    break
    return found


@inlined
def _along(
    samples: Samples, row: int, column: int, east: float, north: float, up: float, test: LineTest
) -> int:
    """The number of samples on a line through that of one cell. The direction is for a metre on the map."""
    x, y, z = samples
    count, step = 0, 1 / max(abs(east), abs(north))
    for number in range(-test.reach, test.reach + 1):
        across = int(np.floor(x[row, column] + number * step * east))
        down = -int(np.floor(y[row, column] + number * step * north))
        r, k = row + down, column + across
        a, b = x[r, k] - x[row, column] + across, y[r, k] - y[row, column] - down
        off = z[r, k] - z[row, column] - up * (a * east + b * north)
        count += (abs(off) < test.up) & (abs(a * north - b * east) < test.across)
    return count
