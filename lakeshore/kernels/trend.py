"""The ground under herbs, for the floodplain product: a second-order trend surface in a moving window.

It is fitted again and again, each time to the points near or under the previous surface. There is a window
around the centre of each square metre. Its sums are of whole centimetres and millimetres, which float64 adds
exactly, so the order of the points does not show. Rows run north.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel
from lakeshore.kernels.lanes import add_to, lanes, spread

_CM = 100  # in a cell
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of x and y in each term
_RIDGE = (0.0, 0.001, 0.001, 0.01, 0.01, 0.01)  # keeps a window of few points, or of one scan line, level
_LEAST = 6  # points in a window
_BATCH = 64  # windows that are solved at once
# What a window sums, as powers of x, y and z, in the order in which `_count` adds them. Some only fill lanes.
_SUMMED = [(x, y, z) for y, z in ((0, 0), (1, 0), (2, 0), (0, 1)) for x in range(4)]
_SUMMED += [(0, 3, 0), (1, 3, 0), (0, 1, 1), (1, 1, 1), (0, 4, 0), (0, 2, 1), (4, 0, 0), (0, 0, 0)]
_SUMS = len(_SUMMED)
# For each pair of terms, the sum of their product, and what turns its centimetres into metres.
_PLACES = np.array([[_SUMMED.index((x + a, y + b, 0)) for a, b in _POWERS] for x, y in _POWERS])
_UNITS = np.array([[1.0 / _CM ** (x + a + y + b) for a, b in _POWERS] for x, y in _POWERS])
_WITH_Z = np.array([_SUMMED.index((x, y, 1)) for x, y in _POWERS])


@kernel
def trend_surface(
    x: Array, y: Array, z: Array, kept: Array, steps: int, side: int, radius: float, limit: float, rounds: int
) -> Array:
    """Fit the surface over `side` × `side` metres, and return its heights at the centres of 0.5 m cells.

    `steps` units of a coordinate make a metre. `kept` marks the points to begin with, and is cleared for
    those more than `limit` metres above the surface. `radius` is at most 1.5 m. A cell then depends on the
    points up to `rounds` + 1 square metres around.
    """
    width, reach = side + 2, (radius * _CM) ** 2
    sums, fits = np.zeros(width**2 * _SUMS), np.full((width**2, 6), np.nan)
    stale, (starts, places) = np.zeros(width**2, np.bool_), _by_cell(x, y, z, kept, steps, width)
    ends = starts[1:].copy()  # of the points that each cell still keeps
    for cell in range(width**2):
        for k in range(starts[cell], ends[cell]):
            _count(sums, stale, cell, places[k, 0], places[k, 1], places[k, 2], width, reach, 1.0)
    for turn in range(rounds + 1):
        refitted = np.flatnonzero(stale)
        stale[:] = False
        for first in range(0, len(refitted), _BATCH):
            _refit(sums, refitted[first : first + _BATCH], fits)
        for cell in refitted[: len(refitted) * (turn < rounds)]:
            end = starts[cell]
            for k in range(starts[cell], ends[cell]):
                east, north, height, i = places[k, 0], places[k, 1], places[k, 2], places[k, 3]
                if height / 1000 - _value(fits, cell, east / _CM, north / _CM) > limit:
                    kept[i] = False
                    _count(sums, stale, cell, east, north, height, width, reach, -1.0)
                else:
                    places[end, 0], places[end, 1], places[end, 2], places[end, 3] = east, north, height, i
                    end += np.uint32(1)
            ends[cell] = end
    surface = np.empty((2 * side, 2 * side), np.float32)
    for row in range(2 * side):
        for column in range(2 * side):
            cell = (row // 2 + 1) * width + column // 2 + 1
            surface[row, column] = _value(fits, cell, column % 2 / 2 - 0.25, row % 2 / 2 - 0.25)
    return surface


@helper
def _by_cell(x: Array, y: Array, z: Array, kept: Array, steps: int, width: int) -> tuple[Array, Array]:
    """Sort the kept points by their cell. Returns where each cell's begin, and a row for each point.

    It has the centimetres east and north of the cell's centre, z in millimetres, and the point's index.
    """
    members, starts = np.flatnonzero(kept), np.zeros(width**2 + 2, np.uint32)
    for i in members:
        starts[(int(y[i] / steps) + 1) * width + int(x[i] / steps) + 3] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    places = np.empty((len(members), 4), np.int32)
    for i in members:
        column, row = int(x[i] / steps), int(y[i] / steps)
        at = starts[(row + 1) * width + column + 2]
        starts[(row + 1) * width + column + 2] += 1
        places[at, 0] = np.rint((x[i] - column * steps) / (steps / _CM)) - _CM // 2
        places[at, 1] = np.rint((y[i] - row * steps) / (steps / _CM)) - _CM // 2
        places[at, 2], places[at, 3] = np.rint(z[i] / (steps / 1000)), i
    return starts[:-1], places


@inlined
def _count(
    sums: Array, stale: Array, cell: int, east: int, north: int, z: int, width: int, reach: float, sign: float
) -> None:
    """Add a point to the windows that hold it. The others get zeros, which is quicker than a branch."""
    for across in range(-1, 2):
        u, w = np.float64(east - across * _CM), np.float64(z)
        powers = lanes(1.0, u, u * u, u * u * u)
        for up in range(-1, 2):
            v, window = np.float64(north - up * _CM), cell + up * width + across
            holds, at = u * u + v * v <= reach, window * _SUMS
            weighted, weight = powers * spread(sign * holds), spread(sign * holds)
            add_to(sums, at, weighted)
            add_to(sums, at + 4, weighted * spread(v))
            add_to(sums, at + 8, weighted * spread(v * v))
            add_to(sums, at + 12, weighted * spread(w))
            add_to(sums, at + 16, weight * spread(v) * lanes(v * v, v * v * u, w, w * u))
            add_to(sums, at + 20, weight * lanes(v * v, w, u * u, 0.0) * lanes(v * v, v * v, u * u, 0.0))
            stale[np.uint64(window)] |= holds


@helper
def _refit(sums: Array, cells: Array, fits: Array) -> None:
    """Solve the normal equations of some cells by elimination, in metres. Loops over cells are vectorised."""
    count, system, found = len(cells), np.empty((6, 7, _BATCH)), np.empty((8, _BATCH))
    means, factors = found[6], found[7]
    for n in range(count):
        own = sums[cells[n] * _SUMS :]
        means[n] = own[_WITH_Z[0]] / own[0] if own[0] >= _LEAST else np.nan
        for i in range(6):
            for j in range(i, 6):
                system[i, j, n] = own[_PLACES[i, j]] * _UNITS[i, j] + (_RIDGE[i] if i == j else 0.0)
            system[i, 6, n] = (own[_WITH_Z[i]] - means[n] * own[_PLACES[0, i]]) * _UNITS[0, i] / 1000
    for i in range(6):
        for n in range(_BATCH):
            found[i, n] = 1 / system[i, i, n]
        for j in range(i + 1, 6):
            for n in range(_BATCH):
                factors[n] = system[i, j, n] * found[i, n]
            for k in range(j, 7):
                for n in range(_BATCH):
                    system[j, k, n] -= factors[n] * system[i, k, n]
    for i in range(5, -1, -1):
        for j in range(i + 1, 6):
            for n in range(_BATCH):
                system[i, 6, n] -= system[i, j, n] * found[j, n]
        for n in range(_BATCH):
            found[i, n] = system[i, 6, n] / system[i, i, n]
    for n in range(count):
        for i in range(6):
            fits[cells[n], i] = found[i, n]
        fits[cells[n], 0] += means[n] / 1000


@inlined
def _value(fits: Array, cell: int, u: float, v: float) -> float:
    return (
        fits[cell, 0]
        + u * (fits[cell, 1] + u * fits[cell, 3] + v * fits[cell, 4])
        + v * (fits[cell, 2] + v * fits[cell, 5])
    )
