"""Extremes and sums over square windows. Cells beyond the array count for nothing."""

from collections.abc import Callable

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


def lowest_around(values: Array, radius: int) -> Array:
    """NaN is passed over."""
    return _spread(np.fmin, values, radius, np.nan)


def highest_around(values: Array, radius: int) -> Array:
    """NaN is passed over."""
    return _spread(np.fmax, values, radius, np.nan)


def any_around(marked: Array, radius: int) -> Array:
    return _spread(np.logical_or, marked, radius, False)


def sum_around(values: Array, radius: int) -> Array:
    """Of whole numbers, as int32."""
    result = np.pad(values.astype(np.int32), radius)
    for _ in range(2):
        length = len(result) - 2 * radius
        result = sum((result[i : i + length] for i in range(1, 2 * radius + 1)), result[:length]).T
    return result


def _spread(combine: Callable[[Array, Array], Array], values: Array, radius: int, beyond: float) -> Array:
    """The window doubles with each pass, and every pass is vectorised: several times faster than SciPy's."""
    result, covered = np.pad(values, radius, constant_values=beyond), 1
    while covered <= 2 * radius:
        step = min(covered, 2 * radius + 1 - covered)
        result = combine(result[:-step], result[step:])
        result = combine(result[:, :-step], result[:, step:])
        covered += step
    return result


def inner(values: Array, margin: int) -> Array:
    rows, columns = values.shape
    return np.ascontiguousarray(values[margin : rows - margin, margin : columns - margin])


def enlarged(values: Array, times: int) -> Array:
    return values.repeat(times, axis=1).repeat(times, axis=0)


def shrunk(combine: np.ufunc, values: Array, times: int) -> Array:
    """One value for each block of `times` × `times` cells."""
    return combine.reduce(
        combine.reduce(values.reshape(len(values) // times, times, -1, times), axis=1), axis=2
    )


def thin(marked: Array, rounds: int) -> Array:
    """Each round takes a cell from every side of a zone, and looks two cells further around."""
    padded = np.pad(marked, 1)
    _thin(padded.reshape(-1), np.flatnonzero(padded), padded.shape[1], _removable(), rounds)
    return padded[1:-1, 1:-1]


def _removable() -> Array:
    """For each half of a round and each ring of neighbours, whose bits run anticlockwise from the east."""
    ring = [np.arange(256) >> place % 8 & 1 for place in range(10)]
    crossings = sum((1 - ring[i]) & (ring[i + 1] | ring[i + 2]) for i in (0, 2, 4, 6))
    pairs = np.array([ring[i] | ring[i + 1] for i in range(8)])
    company = np.minimum(pairs[::2].sum(axis=0), pairs[1::2].sum(axis=0))
    inward = [(ring[i + 1] | ring[i + 2] | (1 - ring[(i + 7) % 8])) & ring[i] for i in (0, 4)]
    return (crossings == 1) & (company >= 2) & (company <= 3) & (np.array(inward) == 0)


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
