"""The ground under herbs, for the floodplain product: a second-order trend surface in a moving window.

It is fitted again and again, each time to the points near or under the previous surface. There is a window
around the centre of each square metre. Its sums are of whole centimetres and millimetres, which float64 adds
exactly, so the order of the points does not show. Rows run north.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel

_CM = 100  # in a cell
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of x and y in each term
_RIDGE = (0.0, 0.001, 0.001, 0.01, 0.01, 0.01)  # keeps a window of few points, or of one scan line, level
_LEAST = 6  # points in a window


@kernel
def trend_surface(
    x: Array, y: Array, z: Array, kept: Array, steps: int, side: int, radius: float, limit: float, rounds: int
) -> Array:
    """Fit the surface over `side` × `side` metres, and return its heights at the centres of 0.5 m cells.

    `steps` units of a coordinate make a metre. `kept` marks the points to begin with, and is cleared for
    those more than `limit` metres above the surface. `radius` is at most 1.5 m. A cell then depends on the
    points up to `rounds` + 1 square metres around.
    """
    sums, fits = np.zeros(((side + 2) ** 2, 21)), np.full(((side + 2) ** 2, 6), np.nan)
    stale, reach, members = np.zeros((side + 2) ** 2, np.bool_), (radius * _CM) ** 2, np.flatnonzero(kept)
    # The cell, the centimetres east and north of its centre, and z in millimetres.
    places = np.empty((len(members), 4), np.int32)
    for k, i in enumerate(members):
        column, row = int(x[i] / steps), int(y[i] / steps)
        places[k, 0], places[k, 3] = (row + 1) * (side + 2) + column + 1, np.rint(z[i] / (steps / 1000))
        places[k, 1] = np.rint((x[i] - column * steps) / (steps / _CM)) - _CM // 2
        places[k, 2] = np.rint((y[i] - row * steps) / (steps / _CM)) - _CM // 2
        _count(sums, stale, places[k, 0], places[k, 1], places[k, 2], places[k, 3], side + 2, reach, 1.0)
    for _ in range(rounds):
        refitted = stale.copy()
        _refit(sums, stale, fits)
        for k, i in enumerate(members):
            cell, east, north, height = places[k, 0], places[k, 1], places[k, 2], places[k, 3]
            if (
                refitted[cell]
                and kept[i]
                and height / 1000 - _value(fits, cell, east / _CM, north / _CM) > limit
            ):
                kept[i] = False
                _count(sums, stale, cell, east, north, height, side + 2, reach, -1.0)
        if not stale.any():
            break
    _refit(sums, stale, fits)
    surface = np.empty((2 * side, 2 * side), np.float32)
    for row in range(2 * side):
        for column in range(2 * side):
            cell = (row // 2 + 1) * (side + 2) + column // 2 + 1
            surface[row, column] = _value(fits, cell, column % 2 / 2 - 0.25, row % 2 / 2 - 0.25)
    return surface


@helper
def _count(
    sums: Array, stale: Array, cell: int, east: int, north: int, z: int, width: int, reach: float, sign: float
) -> None:
    """Add a point to the windows that hold it: products of x and y up to order 4, and z times each term."""
    for up in range(-1, 2):
        for across in range(-1, 2):
            u, v = np.float64(east - across * _CM), np.float64(north - up * _CM)
            if u * u + v * v > reach:
                continue
            index, uu, uv, vv, w = np.uint32(cell + up * width + across), u * u, u * v, v * v, np.float64(z)
            low = (1.0, u, v, uu, uv, vv, uu * u, uu * v, vv * u, vv * v)
            high = (uu * uu, uu * uv, uu * vv, uv * vv, vv * vv, w, w * u, w * v, w * uu, w * uv, w * vv)
            for k in range(10):
                sums[index, k] += sign * low[k]
            for k in range(11):
                sums[index, 10 + k] += sign * high[k]
            stale[index] = True


@helper
def _refit(sums: Array, stale: Array, fits: Array) -> None:
    """Solve the normal equations by elimination, in metres."""
    system, units = np.empty((6, 7)), 1.0 / _CM ** np.arange(5)
    for cell in np.flatnonzero(stale):
        stale[cell] = False
        if sums[cell, 0] < _LEAST:
            fits[cell, 0] = np.nan
            continue
        mean = sums[cell, 15] / sums[cell, 0]
        for i in range(6):
            for j in range(i, 6):
                north = _POWERS[i][1] + _POWERS[j][1]
                order = _POWERS[i][0] + _POWERS[j][0] + north
                system[i, j] = sums[cell, order * (order + 1) // 2 + north] * units[order]
            system[i, i] += _RIDGE[i]
            system[i, 6] = (
                (sums[cell, 15 + i] - mean * sums[cell, i]) * units[_POWERS[i][0] + _POWERS[i][1]] / 1000
            )
        for i in range(6):
            inverse = 1 / system[i, i]
            for j in range(i + 1, 6):
                factor = system[i, j] * inverse
                for k in range(j, 7):
                    system[j, k] -= factor * system[i, k]
        for i in range(5, -1, -1):
            rest = system[i, 6]
            for j in range(i + 1, 6):
                rest -= system[i, j] * fits[cell, j]
            fits[cell, i] = rest / system[i, i]
        fits[cell, 0] += mean / 1000


@helper
def _value(fits: Array, cell: int, u: float, v: float) -> float:
    return (
        fits[cell, 0]
        + u * (fits[cell, 1] + u * fits[cell, 3] + v * fits[cell, 4])
        + v * (fits[cell, 2] + v * fits[cell, 5])
    )
