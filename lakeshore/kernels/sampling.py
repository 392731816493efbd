"""Quick passes over the points of a span that count or sample them, to check the quality of a file."""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

NO_HEIGHT = np.iinfo(np.int32).max
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def count_pairs(classes: Array, flags: Array) -> Array:
    """The number of points with each of the 256 classes and 16 sets of flags."""
    counts = np.zeros((4, 256, 16), np.int64)  # four tables, so that a count need not wait for the last
    for i in range(len(classes)):
        counts[i & 3, classes[i], flags[i]] += 1
    return counts[0] + counts[1] + counts[2] + counts[3]


@kernel
def look_up_pairs(table: Array, classes: Array, flags: Array) -> Array:
    """`table[classes, flags]`, several times faster."""
    found = np.empty(len(classes), table.dtype)
    for i in range(len(classes)):
        found[i] = table[classes[i], flags[i]]
    return found


@inlined
def _hashed(key: np.uint64, value: int | np.int64) -> np.uint64:
    return (key ^ (key >> np.uint64(31)) ^ np.uint64(value)) * _MULTIPLIER


@kernel
def hash_to_16_bits(wide: Array, narrow: Array) -> Array:
    """A hash of each pair of a 64-bit and an 8-bit number."""
    bits = np.empty(len(wide), np.uint16)
    for i in range(len(wide)):
        bits[i] = _hashed(wide[i], 0) >> np.uint64(48) ^ np.uint64(narrow[i])
    return bits


@kernel
def sample_cells(x: Array, y: Array, cell: int, share: float) -> tuple[Array, Array]:
    """Choose a `share` of the cells by their position. Returns their points, and a key of each one's cell."""
    members, keys = np.empty(len(x), np.int32), np.empty(len(x), np.uint64)
    count, per_cell, limit = 0, 1 / cell, np.uint64(min(share, 1.0) * 2.0**32)
    for i in range(len(x)):
        column, row = np.int64(np.floor((x[i] + 0.5) * per_cell)), np.int64(np.floor((y[i] + 0.5) * per_cell))
        key = _hashed(_hashed(np.uint64(0), column), row)
        members[count], keys[count] = i, key
        count += int(key >> np.uint64(32) < limit)
    return members[:count].copy(), keys[:count].copy()


@kernel
def sample_points(x: Array, y: Array, z: Array, stamp: Array, share: float) -> Array:
    """The keys of a `share` of the points. Equal points have equal keys, so both are chosen or neither."""
    keys, count, limit = np.empty(len(x), np.uint64), 0, np.uint64(min(share, 1.0) * 2.0**32)
    for i in range(len(x)):
        keys[count] = key = _hashed(_hashed(_hashed(_hashed(np.uint64(0), x[i]), y[i]), z[i]), stamp[i])
        count += int(key >> np.uint64(32) < limit)
    return keys[:count].copy()


@kernel
def lowest_along_edges(x: Array, y: Array, z: Array, box: Array, width: int, parts: int) -> Array:
    """The lowest z within `width` of the west, south, east and north edges of a box, or NO_HEIGHT.

    Each edge is cut into `parts`, from south to north or from west to east.
    """
    lowest = np.full((4, parts), NO_HEIGHT, np.int32)
    west, south, east, north = box[0], box[1], box[2], box[3]
    for i in range(len(x)):
        distances = (x[i] - west, y[i] - south, east - x[i], north - y[i])
        if 0 <= min(distances) <= width:
            for edge in range(4):
                along, length = (distances[0], east - west) if edge & 1 else (distances[1], north - south)
                if distances[edge] <= width:
                    part = along * parts // (length + 1)
                    lowest[edge, part] = min(lowest[edge, part], z[i])
    return lowest


@kernel
def move_to_end(values: Array, rows: Array, count: int) -> None:
    """Swap the rising `rows` with the last of the first `count` values, in place."""
    for number in range(len(rows)):
        row, last = rows[len(rows) - 1 - number], count - 1 - number
        values[row], values[last] = values[last], values[row]
