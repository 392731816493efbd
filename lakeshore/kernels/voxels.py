"""Records which voxels hold an echo, in a form that is small, and the same however files share the points.

A voxel is one level of one cell. A *slab* is 64 levels of a cell, whose occupied ones are the bits of an
integer. Slabs from several files merge by a bitwise or, so a point that two of them hold counts once.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.numbers import as_float, as_integer

SLAB = 64  # levels
_SPOTS = 8  # along the side of a cell; the spots that hold an echo show the point density
_BUCKETS, _ROW_STRIDE, _SLAB_STRIDE = 1 << 18, 521, (1 << 15) + 1
_BATCH = 512  # points whose voxels are found at once, which is quicker


class Voxels(NamedTuple):
    """The occupied voxels of a square of cells, whose rows run north."""

    side: int  # cells
    starts: Array  # cell `row * side + column` has `levels[starts[cell] : starts[cell + 1]]`
    levels: Array  # rising within each cell
    spots: Array  # for each cell, how many of its 64 spots hold an echo


@kernel
def occupied_slabs(
    x: Array, y: Array, z: Array, wanted: Array, cell: int, level: int
) -> tuple[Array, Array, Array]:
    """Find the slabs that hold one of the `wanted` points. `cell` and `level` are in the points' units.

    Returns rows of each slab's column, row and number, then the bits of its levels, and those of its spots.
    """
    heads, chain = np.full(_BUCKETS, -1, np.int32), np.empty(len(x), np.int32)
    # A slab's cell, its number and its two sets of bits. Slabs of one cell never share a bucket.
    slabs, batch, count = np.empty((len(x), 4), np.int64), np.empty((5, _BATCH), np.int64), 0
    cells, numbers, buckets, levels, spots = batch[0], batch[1], batch[2], batch[3], batch[4]
    for start in range(0, len(x), _BATCH):
        xs, ys, zs, chosen = x[start : start + _BATCH], y[start:], z[start:], wanted[start:]
        for i in range(len(xs)):  # by itself, this loop is vectorised
            east, north = _divide(xs[i], _SPOTS / cell), _divide(ys[i], _SPOTS / cell)
            height = _divide(zs[i], 1 / level)
            cells[i], numbers[i] = (north >> 3 << 32) + (east >> 3), height >> 6
            buckets[i] = (east >> 3) + (north >> 3) * _ROW_STRIDE + (height >> 6) * _SLAB_STRIDE
            levels[i], spots[i] = 1 << (height & (SLAB - 1)), 1 << ((north & 7) * _SPOTS + (east & 7))
        for i in range(len(xs)):
            if not chosen[i]:
                continue
            bucket = np.uint64(buckets[i] & (_BUCKETS - 1))
            entry = heads[bucket]
            while entry >= 0 and slabs[np.uint32(entry), 0] != cells[i]:
                entry = chain[np.uint32(entry)]
            if entry < 0:
                entry, chain[count], heads[bucket] = np.int32(count), heads[bucket], count
                slabs[count, 0], slabs[count, 1] = cells[i], numbers[i]
                slabs[count, 2] = slabs[count, 3] = 0
                count += 1
            slabs[np.uint32(entry), 2] |= levels[i]
            slabs[np.uint32(entry), 3] |= spots[i]
    places, bits = np.empty((count, 3), np.int32), np.empty((2, count), np.uint64)
    for i in range(count):
        places[i, 0], places[i, 1], places[i, 2] = slabs[i, 0], (slabs[i, 0] + 2**31) >> 32, slabs[i, 1]
        bits[0, i], bits[1, i] = slabs[i, 2], slabs[i, 3]
    return places, bits[0], bits[1]


@inlined
def _divide(value: int, inverse: float) -> np.int64:
    """The half keeps a point on an edge from depending on how the product is rounded."""
    return as_integer(np.floor((as_float(value) + 0.5) * inverse))


def merge_slabs(cells: Array, slabs: Array, levels: Array, spots: Array, side: int) -> Voxels:
    """List the voxels of a square of `side` cells, from each slab's cell, number and two sets of bits."""
    order = _by_cell_and_slab(cells, slabs, side * side)
    starts, found, seen = _unpack(cells[order], slabs[order], levels[order], spots[order], side * side)
    return Voxels(side, starts, found, np.bitwise_count(seen))


@kernel
def _by_cell_and_slab(cells: Array, slabs: Array, count: int) -> Array:
    """A counting sort by cell, with insertion among each cell's few slabs."""
    starts, order = np.zeros(count + 1, np.int32), np.empty(len(cells), np.int32)
    for cell in cells:
        starts[cell + 1] += 1
    starts = np.cumsum(starts)
    ends = starts.copy()
    for i in range(len(cells)):
        at = ends[cells[i]]
        while at > starts[cells[i]] and slabs[order[at - 1]] > slabs[i]:
            order[at], at = order[at - 1], at - 1
        order[at] = i
        ends[cells[i]] += 1
    return order


@kernel
def _unpack(
    cells: Array, slabs: Array, levels: Array, spots: Array, count: int
) -> tuple[Array, Array, Array]:
    starts, seen = np.zeros(count + 1, np.int64), np.zeros(count, np.uint64)
    most = 0
    for i in range(len(levels)):
        most += _set_bits(levels[i])
    found, filled, bits = np.empty(most, np.int32), 0, np.uint64(0)
    for i in range(len(cells)):
        bits |= levels[i]
        seen[cells[i]] |= spots[i]
        if i + 1 < len(cells) and cells[i + 1] == cells[i] and slabs[i + 1] == slabs[i]:
            continue
        starts[cells[i] + 1] += _set_bits(bits)
        while bits:
            rest = bits & (bits - np.uint64(1))
            found[filled] = slabs[i] * SLAB + _set_bits((bits ^ rest) - np.uint64(1))
            bits, filled = rest, filled + 1
    return np.cumsum(starts), found[:filled], seen


@inlined
def _set_bits(bits: np.uint64) -> int:
    """The compiler makes one instruction of this loop."""
    count = 0
    while bits:
        bits, count = bits & (bits - np.uint64(1)), count + 1
    return count


@inlined
def first_from(levels: Array, begin: int, end: int, level: int) -> int:
    """The first index from `begin` to `end` whose level is at least `level`, by bisection."""
    while begin < end:
        middle = (begin + end) >> 1
        below = levels[np.uint64(middle)] < level
        begin, end = (middle + 1, end) if below else (begin, middle)
    return begin


@inlined
def count_between(starts: Array, levels: Array, cell: int, low: int, high: int) -> int:
    """The number of a cell's voxels from level `low` to level `high`."""
    end = starts[cell + 1]
    first = first_from(levels, starts[cell], end, low)
    return first_from(levels, first, end, high + 1) - first


@inlined
def any_between(starts: Array, levels: Array, cell: int, low: int, high: int) -> bool:
    end = starts[cell + 1]
    first = first_from(levels, starts[cell], end, low)
    return first < end and levels[np.uint64(first)] <= high


@inlined
def around(cell: int, side: int, reach: int, number: int) -> int:
    """Cell `number` of the square that reaches `reach` cells around `cell`."""
    return cell + (number // (2 * reach + 1) - reach) * side + number % (2 * reach + 1) - reach


@inlined
def has_room(cell: int, side: int, reach: int) -> bool:
    return reach <= cell % side < side - reach and reach <= cell // side < side - reach


@inlined
def usual_spots(side: int, spots: Array, cell: int) -> int:
    """The mean number of spots with an echo, over a cell that has one and the adjacent ones that do."""
    occupied = seen = 0
    for number in range(9):
        other = around(cell, side, 1, number)
        occupied, seen = occupied + (spots[other] > 0), seen + spots[other]
    return seen // occupied
