"""Raster morphology: extremes and sums in square moving windows, changes of cell size, and thinning.

A window reaches `radius` cells from its centre, and cells beyond the array are ignored.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


def lowest_around(values: Array, radius: int) -> Array:
    """The minimum of each cell's window, ignoring NaN."""
    return _spread(np.fmin, values, radius, np.nan)


def highest_around(values: Array, radius: int) -> Array:
    """The maximum of each cell's window, ignoring NaN."""
    return _spread(np.fmax, values, radius, np.nan)


def any_around(marked: Array, radius: int) -> Array:
    """Whether each cell's window holds a marked cell: a dilation."""
    return _spread(np.logical_or, marked, radius, False)


def opened(values: Array, radius: int) -> Array:
    """The highest surface under the values that a level window can trace from below.

    Windows are centred near cells with a value alone, or one over a canal would find only the roof beside it.
    """
    centres = np.where(any_around(np.isfinite(values), 1), lowest_around(values, radius), np.float32(np.nan))
    return highest_around(centres, radius)


def sum_around(values: Array, radius: int) -> Array:
    """The sum of the whole numbers in each cell's window, as int32."""
    result = np.pad(values.astype(np.int32), radius)
    for _ in range(2):
        length = len(result) - 2 * radius
        result = sum((result[i : i + length] for i in range(1, 2 * radius + 1)), result[:length]).T
    return result


@kernel
def window_means(values: Array, radius: int) -> Array:
    """The mean of each cell's window as float32, with 0 for the cells beyond the array.

    It is what SciPy's `uniform_filter` gives, in a third of the time. The values must not be NaN.
    """
    rows, columns = values.shape
    result, share = np.empty((rows, columns), np.float32), 1 / (2 * radius + 1) ** 2
    padded, running = np.zeros(columns + 2 * radius), np.zeros(columns + 2 * radius + 1)
    sums, last = padded[radius:], running[2 * radius + 1 :]
    for row in range(-radius, rows):
        if row + radius < rows:
            for i, value in enumerate(values[row + radius]):
                sums[i] += value
        if row > radius:
            for i, value in enumerate(values[row - radius - 1]):
                sums[i] -= value
        if row >= 0:
            total, following, line = 0.0, running[1:], result[row]
            for i in range(len(padded)):
                total += padded[i]
                following[i] = total
            for i in range(columns):
                line[i] = (last[i] - running[i]) * share
    return result


def _spread(combine: Callable[[Array, Array], Array], values: Array, radius: int, beyond: float) -> Array:
    """Combine the values of each cell's window, several times faster than SciPy's filters.

    The window doubles at each step, and every step is vectorised.
    """
    result, covered = np.pad(values, radius, constant_values=beyond), 1
    while covered <= 2 * radius:
        step = min(covered, 2 * radius + 1 - covered)
        result = combine(result[:-step], result[step:])
        result = combine(result[:, :-step], result[:, step:])
        covered += step
    return result


def without_margin(values: Array, margin: int) -> Array:
    """The raster without `margin` cells on every side."""
    rows, columns = values.shape
    return np.ascontiguousarray(values[margin : rows - margin, margin : columns - margin])


def enlarged(values: Array, times: int) -> Array:
    """The raster with each cell repeated as a square of `times` × `times` cells."""
    return values.repeat(times, axis=1).repeat(times, axis=0)


def shrunk(combine: np.ufunc, values: Array, times: int) -> Array:
    """The raster with each square of `times` × `times` cells combined into one."""
    rows = reduce(combine, (values[i::times] for i in range(times)))
    return reduce(combine, (rows[:, i::times] for i in range(times)))


def thin(marked: Array, rounds: int) -> Array:
    """Thin the marked zones towards lines, after Guo and Hall (1989), for a fixed number of rounds.

    Each round takes a cell from every side of a zone, and makes the result depend on cells two further away.
    scikit-image's `thin` gives the same, but visits every cell in every round and takes ten times as long.
    """
    padded = np.pad(marked, 1)
    _thin(padded.reshape(-1), np.flatnonzero(padded), padded.shape[1], _removable(), rounds)
    return padded[1:-1, 1:-1]


def _removable() -> Array:
    """A table of whether a cell is removed, by the half of the round and by its eight neighbours.

    The neighbours are the bits of a byte, anticlockwise from the east.
    """
    ring = [np.arange(256) >> place % 8 & 1 for place in range(10)]
    crossings = sum((1 - ring[i]) & (ring[i + 1] | ring[i + 2]) for i in (0, 2, 4, 6))
    pairs = np.array([ring[i] | ring[i + 1] for i in range(8)])
    adjacent = np.minimum(pairs[::2].sum(axis=0), pairs[1::2].sum(axis=0))
    inward = [(ring[i + 1] | ring[i + 2] | (1 - ring[(i + 7) % 8])) & ring[i] for i in (0, 4)]
    return (crossings == 1) & (adjacent >= 2) & (adjacent <= 3) & (np.array(inward) == 0)


@kernel
def _thin(marked: Array, cells: Array, width: int, removable: Array, rounds: int) -> None:
    steps = (1, 1 - width, -width, -1 - width, -1, width - 1, width, width + 1)
    for half in range(2 * rounds):
        goes = np.empty(len(cells), np.bool_)
        for i, cell in enumerate(cells):
            ring = np.int64(0)
            for place in range(8):
                ring |= np.int64(marked[cell + steps[place]]) << place
            goes[i] = removable[half % 2, ring]
        marked[cells[goes]] = False
        cells = cells[~goes]
