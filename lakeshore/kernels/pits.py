"""Finds false echoes under the ground, in rasters of heights whose empty cells are NaN."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel

_FEWEST_FOR_A_PLANE = 7  # cells


@kernel
def pits(surface: Array, radius: int, depth: float, ratio: int) -> Array:
    """Mark the cells that lie over `depth` under `ratio` times as many of those within `radius` as not."""
    rows, columns = surface.shape
    found, most = np.zeros((rows, columns), np.bool_), (2 * radius + 1) ** 2 // (ratio + 1)
    for row in range(radius, rows - radius):
        for column in range(radius, columns - radius):
            level, near, higher = surface[row, column] + np.float32(depth), 0, 0
            if np.isnan(level):
                continue
            for r in range(row - radius, row + radius + 1):
                line = surface[r, column - radius :]
                for c in range(2 * radius + 1):
                    near += line[c] <= level
                    higher += line[c] > level
                if near > most:
                    break
            found[row, column] = ratio * near <= higher
    return found


@kernel
def dents(surface: Array, radius: int, depth: float, roughness: float) -> Array:
    """Mark the cells that lie more than `depth` under a plane through the others within `radius` cells.

    Those must keep within `roughness` of the plane, as a standard deviation.
    """
    rows, columns = surface.shape
    found = np.zeros((rows, columns), np.bool_)
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            level, is_even = surface[row, column], np.isnan(surface[row, column])
            for north, east in ((0, 1), (1, 0), (1, 1), (1, -1)):  # most cells end here
                pair = surface[row + north, column + east] + surface[row - north, column - east]
                is_even |= pair - 2 * level < depth
            if not is_even:
                height, deviation = _plane_around(surface, row, column, radius)
                found[row, column] = height > depth and deviation <= roughness
    return found


@helper
def _plane_around(surface: Array, row: int, column: int, radius: int) -> tuple[float, float]:
    """How far above a cell the plane through those around it lies, and their deviation. NaN if too few."""
    count = x = y = z = xx = xy = yy = xz = yz = zz = 0.0
    for r in range(max(row - radius, 0), min(row + radius + 1, surface.shape[0])):
        for c in range(max(column - radius, 0), min(column + radius + 1, surface.shape[1])):
            east, north, rise = c - column, r - row, float(surface[r, c]) - float(surface[row, column])
            if (east or north) and not np.isnan(rise):
                count, x, y, z = count + 1, x + east, y + north, z + rise
                xx, xy, yy = xx + east * east, xy + east * north, yy + north * north
                xz, yz, zz = xz + east * rise, yz + north * rise, zz + rise * rise
    if count < _FEWEST_FOR_A_PLANE:
        return np.nan, np.nan
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    xz, yz, zz = xz - x * z / count, yz - y * z / count, zz - z * z / count
    determinant = xx * yy - xy * xy
    if determinant < count:  # they lie in a line
        return np.nan, np.nan
    eastward, northward = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    residue = max(zz - eastward * xz - northward * yz, 0.0)
    return (z - eastward * x - northward * y) / count, np.sqrt(residue / (count - 3))
