"""The ground filter's kernels: choosing ground candidates, finding false low echoes, and growing the ground.

A cell has one ground candidate, whatever the order of the points. Points labelled as ground come first, and
of those the one nearest to the cell's centre. Without any, it is the lowest point. In a raster, an empty cell
is NaN.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_LEAST_NEAR = 2  # cells near its own level that make a low cell credible
_FEWEST_FOR_A_PLANE = 7  # cells
_NONE = np.iinfo(np.int64).max


@kernel
def low_outliers(surface: Array, radius: int, depth: float) -> Array:
    """Mark the cells that lie more than `depth` under nearly all others within `radius` cells.

    Most of those others must have a value.
    """
    rows, columns = surface.shape
    pits = np.zeros((rows, columns), np.bool_)
    for row in range(rows):
        for column in range(columns):
            if np.isnan(surface[row, column]):
                continue
            level, near, higher = surface[row, column] + depth, -1, 0
            for r in range(max(row - radius, 0), min(row + radius + 1, rows)):
                for c in range(max(column - radius, 0), min(column + radius + 1, columns)):
                    near += surface[r, c] <= level
                    higher += surface[r, c] > level
                if near >= _LEAST_NEAR:
                    break
            pits[row, column] = near < _LEAST_NEAR and 2 * higher > (2 * radius + 1) ** 2
    return pits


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


@kernel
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


@kernel
def spread_ground(surface: Array, ground: Array, step: float, rounds: int) -> Array:
    """Grow the ground: each round adds the cells within `step` of the height of an adjacent ground cell.

    A cell has eight adjacent ones.
    """
    rows, columns = surface.shape
    waiting = np.full((rows + 2, columns + 2), np.nan, np.float32)
    waiting[1:-1, 1:-1] = np.where(ground, np.float32(np.nan), surface)
    result, newest = ground.copy(), np.flatnonzero(ground)
    for _ in range(rounds):
        joined, count = np.empty(min(8 * len(newest), surface.size), np.int64), 0
        for cell in newest:
            row, column = divmod(cell, columns)
            level = surface[row, column]
            for r in range(row, row + 3):
                for c in range(column, column + 3):
                    if abs(waiting[r, c] - level) <= step:
                        waiting[r, c], result[r - 1, c - 1] = np.nan, True
                        joined[count] = (r - 1) * columns + c - 1
                        count += 1
        newest = joined[:count]
    return result


@kernel
def pick_candidates(x: Array, y: Array, z: Array, labelled: Array, wanted: Array, cell: int) -> Array:
    """The indices of the ground candidates among the `wanted` points, one for each occupied cell.

    Cells are kept in a hash table, since a strip's bounding box is mostly empty.
    """
    size, most = 16, np.count_nonzero(wanted)
    while size < 2 * most:
        size *= 2
    slots = np.full(size, -1, np.int32)
    best, keys, ranks = np.empty(most, np.int32), np.empty(most, np.int64), np.empty(most, np.int64)
    count = 0
    for i in range(len(x)):
        if not wanted[i]:
            continue
        column, row = np.int64(np.floor(x[i] / cell)), np.int64(np.floor(y[i] / cell))
        key = (row << 32) + column
        rank = _rank(x[i] - column * cell, y[i] - row * cell, z[i], labelled[i], cell)
        slot = (column * 5 + row * 1_000_003) & (size - 1)
        while slots[slot] >= 0 and keys[slots[slot]] != key:
            slot = (slot + (column >> 3) * 2_654_435_762 + 1) & (size - 1)  # an odd step visits every slot
        if slots[slot] < 0:
            slots[slot], best[count], keys[count], ranks[count] = count, i, key, rank
            count += 1
            continue
        entry = slots[slot]
        if rank < ranks[entry] or (rank == ranks[entry] and _precedes(x, y, z, i, best[entry])):
            best[entry], ranks[entry] = i, rank
    return best[:count]


@kernel
def candidates_on_grid(x: Array, y: Array, z: Array, labelled: Array, cell: int, side: int) -> Array:
    """The index of the ground candidate in each of `side` × `side` cells from the origin, or -1.

    Rows run north.
    """
    best, ranks = np.full((side, side), -1, np.int32), np.full((side, side), _NONE)
    for i in range(len(x)):
        if min(x[i], y[i]) < 0 or max(x[i], y[i]) >= side * cell:
            continue
        column, row = np.int64(x[i] / cell), np.int64(y[i] / cell)
        rank = _rank(x[i] - column * cell, y[i] - row * cell, z[i], labelled[i], cell)
        if rank < ranks[row, column] or (
            rank == ranks[row, column] and _precedes(x, y, z, i, best[row, column])
        ):
            best[row, column], ranks[row, column] = i, rank
    return best


@kernel
def _rank(east: int, north: int, z: int, labelled: bool, cell: int) -> int:
    """The lowest rank wins: labelled points by their distance from the centre, then the others by height."""
    return (2 * east - cell) ** 2 + (2 * north - cell) ** 2 if labelled else (1 << 50) + z


@kernel
def _precedes(x: Array, y: Array, z: Array, one: int, other: int) -> bool:
    return (z[one], x[one], y[one]) < (z[other], x[other], y[other])
