"""Convex hulls of points with integer coordinates, and the cells that they cover, for a file's footprint."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.numbers import as_float


@kernel
def convex_hulls(x: Array, y: Array, starts: Array) -> tuple[Array, Array]:
    """The hull of each group `starts[i]:starts[i + 1]`, as anticlockwise point indices and their starts.

    Quickhull, with each stack entry an edge and the range of `pool` that lies to its right.
    """
    corners = np.empty(len(x) + 1, np.int64)
    corner_starts = np.zeros(len(starts), np.int64)
    pool = np.empty(len(x), np.int64)
    count = 0
    for group in range(len(starts) - 1):
        begin, end = starts[group], starts[group + 1]
        if end > begin:
            end = begin + _drop_inner(x[begin:end], y[begin:end], pool[begin:end], begin)
            west = east = pool[begin]
            for i in pool[begin:end]:
                if x[i] < x[west] or (x[i] == x[west] and y[i] < y[west]):
                    west = i
                if x[i] > x[east] or (x[i] == x[east] and y[i] > y[east]):
                    east = i
            middle = _keep_right(x, y, pool, begin, end, west, east)
            stop = _keep_right(x, y, pool, middle, end, east, west)
            stack = [(east, west, middle, stop)]
            if x[west] != x[east] or y[west] != y[east]:
                stack.append((west, east, begin, middle))
            while stack:
                a, b, begin, end = stack.pop()
                if begin == end:
                    corners[count] = a
                    count += 1
                    continue
                far = _farthest(x, y, pool, begin, end, a, b)
                middle = _keep_right(x, y, pool, begin, end, a, far)
                stack.append((far, b, middle, _keep_right(x, y, pool, middle, end, far, b)))
                stack.append((a, far, begin, middle))
        corner_starts[group + 1] = count
    return corners[:count].copy(), corner_starts


@helper
def _drop_inner(x: Array, y: Array, pool: Array, first: int) -> int:
    """Fill the pool with the few points that are not strictly between the four diagonal extremes."""
    a = b = c = d = 0
    low_sum = high_sum = x[0] + y[0]
    low_difference = high_difference = x[0] - y[0]
    for i in range(len(x)):
        total, difference = x[i] + y[i], x[i] - y[i]
        if total < low_sum:
            a, low_sum = i, total
        if total > high_sum:
            c, high_sum = i, total
        if difference > high_difference:
            b, high_difference = i, difference
        if difference < low_difference:
            d, low_difference = i, difference
    ax, ay, bx, by = float(x[a]), float(y[a]), float(x[b]), float(y[b])
    cx, cy, dx, dy = float(x[c]), float(y[c]), float(x[d]), float(y[d])
    outer = np.empty(len(x), np.bool_)
    for i in range(len(x)):  # by itself, this loop is vectorised
        px, py = as_float(x[i]), as_float(y[i])
        inner = (by - ay) * (px - ax) < (bx - ax) * (py - ay)
        inner &= (cy - by) * (px - bx) < (cx - bx) * (py - by)
        inner &= (dy - cy) * (px - cx) < (dx - cx) * (py - cy)
        outer[i] = not (inner & ((ay - dy) * (px - dx) < (ax - dx) * (py - dy)))
    kept = np.uint64(0)
    for i in range(len(x)):
        pool[kept] = first + i
        kept += np.uint64(outer[i])
    return np.int64(kept)  # type: ignore[return-value]


@helper
def _right_of(x: Array, y: Array, a: int, b: int, i: int) -> float:
    return float(y[b] - y[a]) * float(x[i] - x[a]) - float(x[b] - x[a]) * float(y[i] - y[a])


@helper
def _keep_right(x: Array, y: Array, pool: Array, begin: int, end: int, a: int, b: int) -> int:
    """Move the points right of the edge to the front of the range, and return where they end."""
    kept = begin
    for slot in range(begin, end):
        point = pool[slot]
        if _right_of(x, y, a, b, point) > 0:
            pool[slot], pool[kept] = pool[kept], point
            kept += 1
    return kept


@helper
def _farthest(x: Array, y: Array, pool: Array, begin: int, end: int, a: int, b: int) -> int:
    far, reach = pool[begin], 0.0
    for slot in range(begin, end):
        point = pool[slot]
        distance = _right_of(x, y, a, b, point)
        if distance > reach or (distance == reach and (x[point], y[point]) < (x[far], y[far])):
            far, reach = point, distance
    return far


@kernel
def fill_hulls(x: Array, y: Array, starts: Array, cell: int, covered: Array) -> None:
    """Set the cells of `covered` whose centre lies in a hull or on its edge. Rows run north from y = 0."""
    rows, columns = covered.shape
    half = cell // 2
    left, right = np.empty(rows, np.int64), np.empty(rows, np.int64)
    for hull in range(len(starts) - 1):
        begin, end = starts[hull], starts[hull + 1]
        left[:], right[:] = columns, -1
        for a in range(begin, end):
            b = a + 1 if a + 1 < end else begin
            low, high = (a, b) if y[a] <= y[b] else (b, a)
            rise = y[high] - y[low]
            for row in range(max(-((half - y[low]) // cell), 0), min((y[high] - half) // cell + 1, rows)):
                # Both parts of the crossing are differences, so its rounding is the same in every tile.
                shift = float(row * cell + half - y[low]) * float(x[high] - x[low]) / rise if rise else 0.0
                left[row] = min(left[row], -((half - x[low] - int(np.ceil(shift))) // cell))
                right[row] = max(right[row], (x[low] + int(np.floor(shift)) - half) // cell)
                if rise == 0:
                    right[row] = max(right[row], (x[high] - half) // cell)
        for row in range(rows):
            for column in range(max(left[row], 0), min(right[row] + 1, columns)):
                covered[row, column] = True
