"""Raster morphology: extremes and sums in square moving windows, and changes of cell size.

A window reaches `radius` cells from its centre, and cells beyond the array are ignored.
"""

from functools import reduce
from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.selection import only


def lowest_around(values: Array, radius: int) -> Array:
    """The minimum of each cell's window, ignoring NaN."""
    return _extremes(np.ascontiguousarray(values), radius, True, values.dtype.type(np.nan))


def highest_around(values: Array, radius: int) -> Array:
    """The maximum of each cell's window, ignoring NaN."""
    return _extremes(np.ascontiguousarray(values), radius, False, values.dtype.type(np.nan))


def any_around(marked: Array, radius: int) -> Array:
    """Whether each cell's window holds a marked cell: a dilation."""
    return _extremes(np.ascontiguousarray(marked, bool).view(np.uint8), radius, False, np.uint8(0)).view(bool)


def all_around(marked: Array, radius: int) -> Array:
    """Whether each cell's window holds only marked cells: an erosion."""
    return _extremes(np.ascontiguousarray(marked, bool).view(np.uint8), radius, True, np.uint8(1)).view(bool)


@kernel
def _extremes(values: Array, radius: int, lowest: bool, beyond: Any) -> Array:
    """Find the extreme of each window in a few vectorised loops over each row, whatever its size.

    Down the columns this is the method of van Herk (1992): a window is the end of one band of rows and the
    start of the next. Along a row, the window doubles at each step.
    """
    (rows, columns), side, result = values.shape, 2 * radius + 1, np.empty_like(values)
    lines = np.full((side + 6, columns + 2 * radius), beyond, values.dtype)
    ends, none, starts, spans = lines, lines[side], lines[side + 1 :], lines[side + 3 :]
    for row in range(rows):
        step = row % side
        for back in range(side - 1 if step == 0 else -1, -1, -1):
            line = values[row - radius + back] if 0 <= row - radius + back < rows else none
            _combine(line, ends[back + 1], ends[back], columns, lowest)
        line = values[row + radius] if step and row + radius < rows else none
        _combine(line, starts[1 - step % 2] if step else none, starts[step % 2], columns, lowest)
        _combine(ends[step], starts[step % 2], spans[2, radius:], columns, lowest)
        last, covered = 2, 1
        while 2 * covered < side:
            length = columns + side - 2 * covered
            _combine(spans[last], spans[last, covered:], spans[1 - last % 2], length, lowest)
            last, covered = 1 - last % 2, 2 * covered
        _combine(spans[last], spans[last, side - covered :], result[row], columns, lowest)
    return result


@inlined
def _combine(ones: Array, others: Array, result: Array, count: int, lowest: bool) -> None:
    if lowest:
        for i in range(count):
            one, other = ones[i], others[i]
            result[i] = one if (one < other) | (other != other) else other
    else:
        for i in range(count):
            one, other = ones[i], others[i]
            result[i] = one if (one > other) | (other != other) else other


def with_gaps_closed(marked: Array, radius: int) -> Array:
    """Also mark the gaps in which no window fits: a closing."""
    return all_around(any_around(marked, radius), radius)


def opened(values: Array, radius: int) -> Array:
    """The highest surface under the values that a level window can trace from below.

    Windows are centred near cells with a value alone, or one over a canal would find only the roof beside it.
    """
    centres = only(lowest_around(values, radius), any_around(np.isfinite(values), 1))
    return highest_around(centres, radius)


def sum_around(values: Array, radius: int) -> Array:
    """The sum of the whole numbers in each cell's window, as int32."""
    return _window_sums(values, radius, np.int32).astype(np.int32)


def total_around(values: Array, radius: int) -> Array:
    """The sum of each cell's window as float32. It does not depend on where the array begins."""
    return _window_sums(values, radius, np.float32).astype(np.float32)


def _window_sums(values: Array, radius: int, dtype: type) -> Array:
    """Add windows of doubling width, first down the columns and then along the rows."""
    side = 2 * radius + 1
    if values.dtype == bool:  # narrow numbers are added many at a time
        values, dtype = values.view(np.uint8), np.min_scalar_type(side**2).type
    (rows, columns), width = values.shape, values.shape[1] + 2 * radius
    sums: Array = np.empty((rows + side, width), dtype)
    sums[:radius] = sums[radius + rows :] = sums[:, :radius] = sums[:, radius + columns :] = 0
    sums[radius : radius + rows, radius : radius + columns] = values
    sums = sums.ravel()  # which NumPy shifts fastest
    for stride in (width, 1):
        single, covered = sums, 1
        for bit in f"{side:b}"[1:]:
            sums, covered = sums[: -covered * stride] + sums[covered * stride :], 2 * covered
            if bit == "1":
                sums = sums[:-stride]
                sums += single[covered * stride :]
                covered += 1
    return sums[: rows * width].reshape(rows, width)[:, :columns]


def without_margin(values: Array, margin: int) -> Array:
    """The raster without `margin` cells on every side."""
    rows, columns = values.shape
    return np.ascontiguousarray(values[margin : rows - margin, margin : columns - margin])


def enlarged(values: Array, times: int) -> Array:
    """The raster with each cell repeated as a square of `times` × `times` cells."""
    return _enlarged(np.ascontiguousarray(values).view(f"u{values.itemsize}"), times).view(values.dtype)


@kernel
def _enlarged(values: Array, times: int) -> Array:
    rows, columns = values.shape
    result = np.empty((rows * times, columns * times), values.dtype)
    for row in range(rows):
        coarse, first = values[row], result[row * times]
        for i in range(columns if times == 2 else 0):  # the usual case, in a form that is vectorised
            first[2 * i] = first[2 * i + 1] = coarse[i]
        for i in range(0 if times == 2 else columns):
            for j in range(times):
                first[np.uint64(i * times + j)] = coarse[i]
        for copy in range(1, times):
            line = result[row * times + copy]
            for i in range(len(line)):
                line[i] = first[i]
    return result


def shrunk(combine: np.ufunc, values: Array, times: int) -> Array:
    """The raster with each square of `times` × `times` cells combined into one."""
    rows = reduce(combine, (values[i::times] for i in range(times)))
    return reduce(combine, (rows[:, i::times] for i in range(times)))
