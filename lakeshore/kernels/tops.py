"""Rasters of the top surface from echoes: the highest echo, counts, and the scatter around a local plane.

Rasters are north-up squares of `side` cells, and positions are integers from their south-western corner.
"""

from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel

FEWEST_ON_PLANE, STEEPEST_ROOF = 7, 1.7  # echoes, and a slope of 60°
_NARROWEST = 1e-3  # of `distance_from_plane`
_PER_METRE = 1000  # the steps in which planes are fitted, as integers


@inlined
def cell_of(x: int, y: int, cell: int, side: int) -> tuple[Any, Any]:
    """The row and column of a position."""
    per_cell = 1 / cell
    return np.uint32(side - 1 - np.uint32((y + 0.5) * per_cell)), np.uint32((x + 0.5) * per_cell)


@kernel
def highest_in_cells(x: Array, y: Array, heights: Array, cell: int, side: int) -> tuple[Array, Array]:
    """The largest height in each cell or NaN, and whether the cell holds a point."""
    highest, seen = np.full((side, side), -np.inf, np.float32), np.zeros((side, side), np.bool_)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, side)
        highest[row, column] = heights[i] if heights[i] > highest[row, column] else highest[row, column]
        seen[row, column] = True
    flat = highest.ravel()
    for i in range(len(flat)):
        flat[i] = np.float32(np.nan) if abs(flat[i]) == np.inf else flat[i]
    return highest, seen


@kernel
def count_in_cells(x: Array, y: Array, kinds: Array, cell: int, side: int, count: int) -> Array:
    """Count the points of each of `count` kinds in each cell, as (rows, columns, kinds)."""
    counts = np.zeros((side, side, count), np.int32)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, side)
        counts[row, column, kinds[i]] += 1
    return counts


@helper
def add_plane_terms(sums: Array, row: int, a: Any, b: Any, c: Any) -> None:
    """Add the point (a, b, c) to a row of sums for a plane fit: 1, x, y, z, xx, xy, yy, xz, yz and zz.

    They are written out, since a loop over a tuple takes twice as long.
    """
    index = np.uint32(row)
    sums[index, 0] += 1
    sums[index, 1] += a
    sums[index, 2] += b
    sums[index, 3] += c
    sums[index, 4] += a * a
    sums[index, 5] += a * b
    sums[index, 6] += b * b
    sums[index, 7] += a * c
    sums[index, 8] += b * c
    sums[index, 9] += c * c


@kernel
def top_moments(
    x: Array, y: Array, z: Array, heights: Array, floor: Array, cell: int, steps: int
) -> tuple[Array, Array]:
    """Sums of `add_plane_terms`, in millimetres, over the points above a cell's floor.

    x and y count from the cell's corner. Returns each cell's row of them, or 0 without a floor, and the rows.
    """
    side, unit = len(floor), steps // _PER_METRE
    rows = (np.cumsum(~np.isnan(floor.ravel())).reshape(floor.shape) * ~np.isnan(floor)).astype(np.int32)
    sums = np.zeros((rows.max() + 1, 10), np.int64)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, side)
        if heights[i] > floor[row, column]:
            a, b = np.int64((x[i] - column * cell) / unit), np.int64((y[i] - (side - 1 - row) * cell) / unit)
            add_plane_terms(sums, rows[row, column], a, b, np.int64(z[i] / unit))
    return rows, sums


@inlined
def distance_from_plane(sums: tuple[Any, ...], narrowest: float) -> float:
    """The RMS distance of points from their plane, given the sums of `add_plane_terms`.

    It is NaN if they lie along a line: if their variance across it is under about `narrowest` of that along
    it. A plane counts as no steeper than STEEPEST_ROOF, or any tall and narrow scatter would pass for a wall.
    """
    n, sx, sy, sz, xx, xy, yy, xz, yz, zz = sums
    mx, my, mz = sx / n, sy / n, sz / n
    cxx, cxy, cyy = xx - sx * mx, xy - sx * my, yy - sy * my
    cxz, cyz, czz = xz - sx * mz, yz - sy * mz, zz - sz * mz
    determinant = cxx * cyy - cxy * cxy
    if not determinant > narrowest * (cxx + cyy) ** 2:
        return np.nan
    p, q = (cxz * cyy - cyz * cxy) / determinant, (cyz * cxx - cxz * cxy) / determinant
    return np.sqrt(max(czz - p * cxz - q * cyz, 0.0) / (n - 3) / (1 + min(p * p + q * q, STEEPEST_ROOF**2)))


@kernel
def plane_scatter(rows: Array, sums: Array, cell: float) -> Array:
    """For each 3 × 3 window of `top_moments`: the RMS distance of its points from their plane, in metres.

    It is NaN with fewer than FEWEST_ON_PLANE points.
    """
    result, size = np.full(rows.shape, np.nan, np.float32), round(cell * _PER_METRE)
    for row in range(1, rows.shape[0] - 1):
        for column in range(1, rows.shape[1] - 1):
            n = sx = sy = sz = xx = xy = yy = xz = yz = zz = 0
            for north in range(-1, 2):
                for east in range(-1, 2):
                    if not rows[row - north, column + east]:
                        continue
                    part, u, v = sums[rows[row - north, column + east]], east * size, north * size
                    a, b = part[1] + part[0] * u, part[2] + part[0] * v
                    n, sx, sy, sz, zz = n + part[0], sx + a, sy + b, sz + part[3], zz + part[9]
                    xx, yy = xx + part[4] + u * (part[1] + a), yy + part[6] + v * (part[2] + b)
                    xy = xy + part[5] + u * part[2] + v * a
                    xz = xz + part[7] + u * part[3]
                    yz = yz + part[8] + v * part[3]
            if n >= FEWEST_ON_PLANE:
                terms = n, sx, sy, sz, xx, xy, yy, xz, yz, zz
                result[row, column] = distance_from_plane(terms, _NARROWEST) / _PER_METRE
    return result


@kernel
def mean_at_level(heights: Array, values: Array, radius: int, step: float) -> Array:
    """Smooth two int32 layers by the mean of the cells within `radius` whose height is within `step`.

    Cells near the border, and those whose height is NaN, keep their values.
    """
    result, width, limit = values.copy(), heights.shape[1] - 2 * radius, np.float32(step)
    for row in range(radius, heights.shape[0] - radius):
        centre, sums = heights[row, radius:], np.zeros((3, width), np.int32)
        count, one, other = sums[0], sums[1], sums[2]
        for r in range(row - radius, row + radius + 1):
            for shift in range(2 * radius + 1):
                theirs, ones, others = heights[r, shift:], values[0, r, shift:], values[1, r, shift:]
                for i in range(width):
                    near = abs(theirs[i] - centre[i]) < limit
                    count[i] += near
                    one[i] += near * ones[i]
                    other[i] += near * others[i]
        for layer in range(2):
            line, total = result[layer, row, radius:], sums[1 + layer]
            for i in range(width):
                mean, own = np.int32(total[i] / max(count[i], 1)), line[i]
                line[i] = mean if count[i] else own
    return result


@kernel
def look_up(raster: Array, x: Array, y: Array, cell: int) -> Array:
    """The value of each point's cell."""
    values = np.empty(len(x), raster.dtype)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, len(raster))
        values[i] = raster[row, column]
    return values


@kernel
def lowest_in_cells(x: Array, y: Array, z: Array, cell: int, side: int, metre: int) -> Array:
    """The lowest z in metres in each of `side` × `side` cells, or NaN."""
    none = np.iinfo(np.int32).max
    lowest = np.full((side, side), none, np.int32)
    for i in range(len(x)):
        row, column = cell_of(x[i], y[i], cell, side)
        lowest[row, column] = min(lowest[row, column], z[i])
    metres = np.empty((side, side), np.float32)
    for row in range(side):
        for column in range(side):
            metres[row, column] = np.nan if lowest[row, column] == none else lowest[row, column] / metre
    return metres
