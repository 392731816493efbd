"""Kernels that tell what stands in a cell: counts of its echoes by height, and tests for planes and lines.

Rasters are north-up squares. The tests read one echo of each cell, and so cost the same at any density.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.tops import FEWEST_ON_PLANE, distance_from_plane

_NARROWEST = 0.02  # of `distance_from_plane`, since few samples may lie along one scan line
_BATCH = 512  # points whose cells are found at once, which is quicker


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
    # A cell's counts, the keys of its two echoes and their indices lie together, in five words.
    words = np.zeros((side * side, 5), np.int64)
    words[:, 2], words[:, 3], words[:, 4] = np.iinfo(np.int64).max, np.iinfo(np.int64).min, -1
    halves, cells, parts = words.view(np.int32), np.empty(_BATCH, np.uint32), np.empty((3, _BATCH), np.int64)
    keys, firsts, seconds = parts[0], parts[1], parts[2]
    for start in range(0, len(x), _BATCH):
        xs, ys, zs, above, ends = x[start:], y[start:], z[start:], heights[start:], last[start:]
        count = min(_BATCH, len(xs))
        for i in range(count):  # by itself, this loop is vectorised
            column, row = np.int32((xs[i] + 0.5) * (1 / cell)), np.int32((ys[i] + 0.5) * (1 / cell))
            east, north = np.int32(xs[i] - column * np.int32(cell)), np.int32(ys[i] - row * np.int32(cell))
            cells[i] = (side - 1 - row) * side + column
            keys[i] = (np.int64(zs[i]) << 32) + ((east >> 1) << 16) + (north >> 1)
            firsts[i] = 1 + (np.int64(above[i] > low) << 32)
            seconds[i] = np.int64(above[i] > tall) + (np.int64((above[i] > tall) & ~ends[i]) << 32)
        for i in range(count):
            at, key = cells[i], keys[i]
            lowest, highest, found = words[at, 2], words[at, 3], words[at, 4]
            words[at, 0] += firsts[i]
            words[at, 1] += seconds[i]
            words[at, 2], words[at, 3] = min(key, lowest), max(key, highest)
            changed = np.int64(key < lowest) * 0xFFFFFFFF | -np.int64(key > highest) << 32
            words[at, 4] = found ^ ((found ^ (start + i) * 0x100000001) & changed)
    table = halves.reshape(side, side, 10)
    return table[:, :, :4], table[:, :, 8].copy(), table[:, :, 9].copy()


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
def scatter_about_planes(samples: Samples, widest: int) -> Array:
    """The RMS distance of the samples around each one from their plane, in metres.

    The window is the smallest that holds FEWEST_ON_PLANE, and the result NaN if its radius exceeds `widest`.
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
                if n >= FEWEST_ON_PLANE:
                    terms = n, sa, sb, sc, aa, ab, bb, ac, bc, cc
                    result[row, column] = distance_from_plane(terms, _NARROWEST)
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
