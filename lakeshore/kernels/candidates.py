"""Chooses the ground candidate of each cell, and holds the candidates as rasters of several cell sizes.

A cell has one candidate, whatever the order of the points. Points labelled as ground come first, and of those
the one nearest to the cell's centre. Without any, it is the lowest point.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.numbers import divide


class Candidates(NamedTuple):
    """Rasters of each cell's candidate, in metres. Rows run north."""

    z: Array  # NaN in an empty cell
    east: Array  # of the cell's centre
    north: Array
    labelled: Array  # as ground or water
    cell: float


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
    for i in _indices(wanted):
        column, row = np.int64(divide(x[i], cell)), np.int64(divide(y[i], cell))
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


@helper
def _indices(marked: Array) -> Array:
    """`np.flatnonzero` without a branch, which would be mispredicted at every other echo."""
    indices, count = np.empty(len(marked), np.uint32), np.uint64(0)
    for i in range(len(marked)):
        indices[count] = i
        count += np.uint64(marked[i])
    return indices[:count]


@kernel
def best_in_cells(x: Array, y: Array, z: Array, labelled: Array, start: int, cell: int, side: int) -> Array:
    """The index of the candidate in each of `side` × `side` cells, or -1.

    The cells begin at `start` on both axes. Rows run north.
    """
    best = np.full((side, side), -1, np.int32)
    for i in range(len(x)):
        east, north = x[i] - start, y[i] - start
        if min(east, north) < 0 or max(east, north) >= side * cell:
            continue
        column, row = np.uint32(east / cell), np.uint32(north / cell)
        other = best[row, column]
        if other >= 0:  # another file has one too
            west, south = start + np.int64(column) * cell, start + np.int64(row) * cell
            rank = _rank(x[i] - west, y[i] - south, z[i], labelled[i], cell)
            to_beat = _rank(x[other] - west, y[other] - south, z[other], labelled[other], cell)
            if rank > to_beat or (rank == to_beat and not _precedes(x, y, z, i, other)):
                continue
        best[row, column] = i
    return best


@kernel
def on_grid(
    best: Array,
    x: Array,
    y: Array,
    z: Array,
    labelled: Array,
    unwanted: Array,
    start: int,
    cell: int,
    metre: int,
) -> Candidates:
    """Turn the result of `best_in_cells` into rasters. `metre` is in the points' units.

    A cell whose best is `unwanted` stays empty. If another file's took its place, files would show.
    """
    found = _empty(len(best), cell / metre)
    heights, east, north, labels, _ = found
    for row in range(len(best)):
        for column in range(len(best)):
            i = best[row, column]
            if i >= 0 and not unwanted[i]:
                heights[row, column], labels[row, column] = z[i] / metre, labelled[i]
                east[row, column] = (x[i] - start - column * cell - cell // 2) * (1 / metre)
                north[row, column] = (y[i] - start - row * cell - cell // 2) * (1 / metre)
    return found


@kernel
def coarser(fine: Candidates) -> Candidates:
    """The lowest candidate of each 2 × 2 cells."""
    found = _empty(len(fine.z) // 2, 2 * fine.cell)
    heights, east, north, labels, _ = found
    for row in range(len(heights)):
        for column in range(len(heights)):
            lowest, at = np.float32(np.inf), -1
            for corner in range(4):
                z = fine.z[2 * row + (corner >> 1), 2 * column + (corner & 1)]
                lowest, at = (z, corner) if z < lowest else (lowest, at)
            if at >= 0:
                r, c = 2 * row + (at >> 1), 2 * column + (at & 1)
                heights[row, column], labels[row, column] = lowest, fine.labelled[r, c]
                east[row, column] = fine.east[r, c] + ((at & 1) - 0.5) * fine.cell
                north[row, column] = fine.north[r, c] + ((at >> 1) - 0.5) * fine.cell
    return found


@helper
def _empty(side: int, cell: float) -> Candidates:
    shape = (side, side)
    east, north = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    return Candidates(np.full(shape, np.nan, np.float32), east, north, np.zeros(shape, np.bool_), cell)


@helper
def _rank(east: int, north: int, z: int, labelled: bool, cell: int) -> int:
    """The lowest rank wins: labelled points by their distance from the centre, then the others by height."""
    return (2 * east - cell) ** 2 + (2 * north - cell) ** 2 if labelled else (1 << 50) + z


@helper
def _precedes(x: Array, y: Array, z: Array, one: int, other: int) -> bool:
    return (z[one], x[one], y[one]) < (z[other], x[other], y[other])
