"""Raster morphology: extremes and sums in square moving windows, changes of cell size, and thinning.

A window reaches `radius` cells from its centre, and cells beyond the array are ignored.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.selection import only


def lowest_around(values: Array, radius: int) -> Array:
    """The minimum of each cell's window, ignoring NaN."""
    return _spread(np.fmin, values, radius, np.nan)


def highest_around(values: Array, radius: int) -> Array:
    """The maximum of each cell's window, ignoring NaN."""
    return _spread(np.fmax, values, radius, np.nan)


def any_around(marked: Array, radius: int) -> Array:
    """Whether each cell's window holds a marked cell: a dilation."""
    return _spread(np.logical_or, marked, radius, False)


def all_around(marked: Array, radius: int) -> Array:
    """Whether each cell's window holds only marked cells: an erosion."""
    return _spread(np.logical_and, marked, radius, True)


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
    sums, width = _padded(values, radius, 0, dtype)
    for stride in (width, 1):
        single, covered = sums, 1
        for bit in f"{side:b}"[1:]:
            sums, covered = sums[: -covered * stride] + sums[covered * stride :], 2 * covered
            if bit == "1":
                sums = sums[:-stride]
                sums += single[covered * stride :]
                covered += 1
    return _unpadded(sums, width, values.shape)


def _spread(combine: Callable[[Array, Array], Array], values: Array, radius: int, beyond: float) -> Array:
    """Combine the values of each cell's window, several times faster than SciPy's filters.

    The window doubles at each step, and every step is vectorised.
    """
    (result, width), covered = _padded(values, radius, beyond, values.dtype.type), 1
    while covered <= 2 * radius:
        step = min(covered, 2 * radius + 1 - covered)
        for stride in (step * width, step):
            result = combine(result[:-stride], result[stride:])
        covered += step
    return np.ascontiguousarray(_unpadded(result, width, values.shape))


def _padded(values: Array, radius: int, beyond: float, dtype: type) -> tuple[Array, int]:
    """The raster with a rim as one flat array, which NumPy shifts fastest, and the length of its rows."""
    rows, columns = values.shape
    padded: Array = np.empty((rows + 2 * radius + 1, columns + 2 * radius), dtype)
    padded[:radius] = padded[radius + rows :] = padded[:, :radius] = padded[:, radius + columns :] = beyond
    padded[radius : radius + rows, radius : radius + columns] = values
    return padded.ravel(), padded.shape[1]


def _unpadded(flat: Array, width: int, shape: tuple[int, ...]) -> Array:
    return flat[: shape[0] * width].reshape(shape[0], width)[:, : shape[1]]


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
