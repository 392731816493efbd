"""The steps of the ground filter that look at single neighbours. Empty cells are NaN."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_COMPANY = 2  # cells near its own level that make a low cell credible
_NONE = np.iinfo(np.int64).max


@kernel
def low_outliers(surface: Array, radius: int, depth: float) -> Array:
    """Cells more than `depth` under nearly all others within `radius`, of which most must have a value."""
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
                if near >= _COMPANY:
                    break
            pits[row, column] = near < _COMPANY and 2 * higher > (2 * radius + 1) ** 2
    return pits


@kernel
def spread_ground(surface: Array, ground: Array, step: float, rounds: int) -> Array:
    """Each round adds the cells that are within `step` of a ground cell among their eight neighbours."""
    rows, columns = surface.shape
    waiting = np.full((rows + 2, columns + 2), np.nan, np.float32)
    waiting[1:-1, 1:-1] = np.where(ground, np.float32(np.nan), surface)
    result, front = ground.copy(), np.flatnonzero(ground)
    for _ in range(rounds):
        joined, count = np.empty(min(8 * len(front), surface.size), np.int64), 0
        for cell in front:
            row, column = divmod(cell, columns)
            level = surface[row, column]
            for r in range(row, row + 3):
                for c in range(column, column + 3):
                    if abs(waiting[r, c] - level) <= step:
                        waiting[r, c], result[r - 1, c - 1] = np.nan, True
                        joined[count] = (r - 1) * columns + c - 1
                        count += 1
        front = joined[:count]
    return result


@kernel
def best_in_cells(x: Array, y: Array, z: Array, labelled: Array, wanted: Array, cell: int) -> Array:
    """The indices of the best wanted points. Cells are hashed, since a strip's box is mostly empty."""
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
        key, rank = (
            (row << 32) + column,
            _rank(x[i] - column * cell, y[i] - row * cell, z[i], labelled[i], cell),
        )
        slot = (column * 5 + row * 1_000_003) & (size - 1)
        while slots[slot] >= 0 and keys[slots[slot]] != key:
            slot = (slot + (column >> 3) * 2_654_435_762 + 1) & (size - 1)  # an odd step visits every slot
        if slots[slot] < 0:
            slots[slot], best[count], keys[count], ranks[count] = count, i, key, rank
            count += 1
            continue
        own = slots[slot]
        if rank < ranks[own] or (rank == ranks[own] and _precedes(x, y, z, i, best[own])):
            best[own], ranks[own] = i, rank
    return best[:count]


@kernel
def best_on_grid(x: Array, y: Array, z: Array, labelled: Array, cell: int, side: int) -> Array:
    """The index of the best point in each of `side` × `side` cells from the origin, or -1. Rows run north."""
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
    return (2 * east - cell) ** 2 + (2 * north - cell) ** 2 if labelled else (1 << 50) + z


@kernel
def _precedes(x: Array, y: Array, z: Array, one: int, other: int) -> bool:
    return (z[one], x[one], y[one]) < (z[other], x[other], y[other])
