"""Quick passes over the points of a span that count or sample them, to check the quality of a file."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

NO_HEIGHT = np.iinfo(np.int32).max
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SHORT_MULTIPLIER = np.uint32(0x9E3779B1)


@kernel
def count_pairs(classes: Array, flags: Array) -> Array:
    """The number of points with each of the 256 classes and 16 sets of flags."""
    parts, counts = np.zeros((16, 256, 8), np.int32), np.zeros((256, 16), np.int64)
    for i in range(len(classes)):  # a count is kept in eight parts, so that none need wait for the last
        parts[flags[i], classes[i], i & 7] += 1
    for flag in range(16):
        for code in range(256):
            for part in range(8):
                counts[code, flag] += parts[flag, code, part]
    return counts


@kernel
def look_up_pairs(table: Array, classes: Array, flags: Array) -> Array:
    """`table[classes, flags]`, several times faster."""
    found = np.empty(len(classes), table.dtype)
    for i in range(len(classes)):
        found[i] = table[classes[i], flags[i]]
    return found


@kernel
def hash_to_16_bits(wide: Array, narrow: Array) -> Array:
    """A hash of each pair of a 64-bit and an 8-bit number."""
    bits = np.empty(len(wide), np.uint16)
    for i in range(len(wide)):
        mixed = (wide[i] ^ (wide[i] >> np.uint64(31))) * _MULTIPLIER
        bits[i] = (mixed >> np.uint64(48)) ^ np.uint64(narrow[i])
    return bits


@kernel
def number_keys(keys: Array) -> tuple[Array, int]:
    """Number the distinct int64 keys in the order in which they first come. Returns those and their count."""
    bits = 1
    while 1 << bits < 4 * len(keys):
        bits += 1
    firsts, numbers, count = np.full(1 << bits, -1, np.int32), np.empty(len(keys), np.int64), 0
    for i, key in enumerate(keys):
        slot = np.int64(np.uint64(key) * _MULTIPLIER >> np.uint64(64 - bits))
        while firsts[slot] >= 0 and keys[firsts[slot]] != key:
            slot = (slot + 1) & (len(firsts) - 1)
        if firsts[slot] < 0:
            firsts[slot], numbers[i], count = i, count, count + 1
        numbers[i] = numbers[firsts[slot]]
    return numbers, count


@kernel
def sample_places(x: Array, y: Array, bits: int, share: float) -> Array:
    """Mark the points in a `share` of the cells, which are chosen by their position and `2 ** bits` wide."""
    chosen, limit = np.empty(len(x), np.bool_), np.uint32(min(share, 1.0) * 2.0**31)
    for i in range(len(x)):  # in 32 bits, which the processor takes eight at a time
        key = np.uint32(np.uint32(x[i] >> bits) * _SHORT_MULTIPLIER)
        key = np.uint32((key ^ (key >> np.uint32(15)) ^ np.uint32(y[i] >> bits)) * _SHORT_MULTIPLIER)
        key = np.uint32((key ^ (key >> np.uint32(15))) * _SHORT_MULTIPLIER)
        chosen[i] = key >> np.uint32(1) < limit
    return chosen


@kernel
def lowest_along_edges(x: Array, y: Array, z: Array, box: Array, width: int, parts: int) -> Array:
    """The lowest z within `width` of the west, south, east and north edges of a box, or NO_HEIGHT.

    Each edge is cut into `parts`, from south to north or from west to east.
    """
    lowest = np.full((4, parts), NO_HEIGHT, np.int32)
    west, south, east, north = box[0], box[1], box[2], box[3]
    near = np.empty(len(x), np.bool_)
    for i in range(len(x)):
        near[i] = (
            (x[i] <= west + width)
            | (y[i] <= south + width)
            | (x[i] >= east - width)
            | (y[i] >= north - width)
        )
    for at in np.flatnonzero(near):
        distances = (x[at] - west, y[at] - south, east - x[at], north - y[at])
        for edge in range(4 if min(distances) >= 0 else 0):
            along, length = (distances[0], east - west) if edge & 1 else (distances[1], north - south)
            if distances[edge] <= width:
                part = along * parts // (length + 1)
                lowest[edge, part] = min(lowest[edge, part], z[at])
    return lowest


@kernel
def move_to_end(values: Array, rows: Array, count: int) -> None:
    """Swap the rising `rows` with the last of the first `count` values, in place."""
    for number in range(len(rows)):
        row, last = rows[len(rows) - 1 - number], count - 1 - number
        values[row], values[last] = values[last], values[row]
