"""Partitions points by tile for the shuffle. A point goes to its tile and to each whose halo holds it."""

from collections.abc import Iterator

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel


def group_by_tile(x: Array, y: Array, size: int, halo: int) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield each tile that has points in it or its halo, with their int32 indices. Rows come from the south.

    Tile (column, row) holds `column * size <= x < (column + 1) * size`, and likewise in y.
    """
    if len(x) == 0:
        return
    low_x, low_y, high_x, high_y = extremes(x, y)
    west, south = (low_x - halo) // size, (low_y - halo) // size
    columns, rows = (high_x + halo) // size - west + 1, (high_y + halo) // size - south + 1
    order, starts = _sort(x, y, west * size, south * size, columns, rows, size, halo)
    for place in np.flatnonzero(np.diff(starts)).tolist():
        yield (place % columns + west, place // columns + south), order[starts[place] : starts[place + 1]]


@kernel
def _sort(
    x: Array, y: Array, west: int, south: int, columns: int, rows: int, size: int, halo: int
) -> tuple[Array, Array]:
    """A counting sort. Successive points mostly share their tiles, so it moves whole runs of them."""
    starts = np.zeros(columns * rows + 1, np.int64)
    runs = [(0, np.int64(0), np.int64(0))][:0]
    begin = np.uint64(0)
    while begin < len(x):
        column0, column1, x0, x1 = _reach(x[begin] - west, size, halo)
        row0, row1, y0, y1 = _reach(y[begin] - south, size, halo)
        end, left, bottom = begin + np.uint64(1), x0 + west, y0 + south
        while end < len(x) and _within(x[end] - left, x1 - x0) & _within(y[end] - bottom, y1 - y0):
            end += np.uint64(1)
        for row in range(row0, row1 + 1):
            for tile in range(row * columns + column0, row * columns + column1 + 1):
                runs.append((tile, np.int64(begin), np.int64(end - begin)))
                starts[tile + 1] += np.int64(end - begin)
        begin = end
    starts = np.cumsum(starts)
    order, cursor = np.empty(starts[-1], np.int32), starts.copy()
    for tile, first, length in runs:
        slot = cursor[tile]
        for i in range(length):
            order[np.uint64(slot + i)] = first + i
        cursor[tile] += length
    return order, starts


@inlined
def _within(offset: int, width: int) -> np.bool_:
    return np.uint64(offset) < np.uint64(width)


@helper
def _reach(position: int, size: int, halo: int) -> tuple[int, int, int, int]:
    """The first and last tile that hold a position with their halo, and the range that shares them."""
    first, last = (position - halo) // size, (position + halo) // size
    low = max(first * size + halo, last * size - halo)
    high = min((first + 1) * size + halo, (last + 1) * size - halo)
    return first, last, low, high


@kernel
def take(values: Array, members: Array) -> Array:
    """`values[members]` for the int32 indices of `group_by_tile`, several times faster."""
    result = np.empty(len(members), values.dtype)
    for slot, i in enumerate(members.view(np.uint32)):
        result[slot] = values[i]
    return result


@kernel
def take_positions(
    x: Array, y: Array, members: Array, west: int, south: int, size: int, halo: int
) -> tuple[Array, Array, bool]:
    """The members' int32 positions from the corner of a tile's halo, and whether any is in the tile."""
    east, north = np.empty(len(members), np.int32), np.empty(len(members), np.int32)
    inside = False
    for slot, i in enumerate(members.view(np.uint32)):
        px, py = x[i] - west, y[i] - south
        inside |= (min(px, py) >= 0) & (max(px, py) < size)
        east[slot], north[slot] = px + halo, py + halo
    return east, north, inside


@kernel
def extremes(x: Array, y: Array) -> tuple[int, int, int, int]:
    """The west, south, east and north bounds of one or more points."""
    west, south, east, north = x[0], y[0], x[0], y[0]
    for i in range(len(x)):
        west, south, east, north = min(west, x[i]), min(south, y[i]), max(east, x[i]), max(north, y[i])
    return west, south, east, north
