"""Fills the gaps in a raster surface such as the terrain, and gives its slopes and its values at points.

Gaps are filled from cells within a fixed distance, and so that a plane stays a plane.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.numbers import divide

_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_ONE_SIDED = 0.001  # the weight of a line that meets the surface at one end alone
_BATCH = 512  # points that are sampled at once


def fill(surface: Array, reach: int, rounds: int) -> Array:
    """Fill the NaN cells by interpolating `along_lines`, and smooth them with `rounds` of `relax`.

    NaN remains where no line meets a value within `reach` cells. A result depends on the cells up to
    `reach + rounds` away.
    """
    return relax(along_lines(surface, reach), np.isnan(surface), rounds)


@kernel
def along_lines(surface: Array, reach: int) -> Array:
    """Interpolate along the row, the column and both diagonals. The shorter a line, the more it weighs."""
    befores = [_steps_to_value(surface, down, across, reach) for down, across in _LINES]
    afters = [_steps_to_value(surface, -down, -across, reach) for down, across in _LINES]
    result = surface.copy()
    for row in range(surface.shape[0]):
        gaps = np.flatnonzero(np.isnan(surface[row]))
        total, weights = np.zeros(len(gaps)), np.zeros(len(gaps))
        for line, (down, across) in enumerate(_LINES):
            before, after, length = befores[line][row], afters[line][row], down * down + across * across
            for i in range(len(gaps)):
                column = gaps[i]
                a, b = np.int64(before[column]), np.int64(after[column])
                if min(a, b) > reach:
                    continue
                if max(a, b) <= reach:
                    one = np.float64(surface[row - a * down, column - a * across])
                    other = np.float64(surface[row + b * down, column + b * across])
                    value, weight = (one * b + other * a) / (a + b), 1 / (a * b * length)
                else:
                    steps = -a if a < b else b
                    value = np.float64(surface[row + steps * down, column + steps * across])
                    weight = _ONE_SIDED / (steps * steps * length)
                total[i] += weight * value
                weights[i] += weight
        result[row][gaps] = total / weights
    return result


@kernel
def _steps_to_value(surface: Array, down: int, across: int, reach: int) -> Array:
    """How many steps against the direction lead to a value; `reach + 1` if none does."""
    rows, columns = surface.shape
    steps = np.full((rows + 2, columns + 2), reach + 1, np.int16)
    for i in range(rows):
        row = i if down >= 0 else rows - 1 - i
        current, earlier, values = steps[row + 1, 1:], steps[row + 1 - down, 1 - across :], surface[row]
        if down:
            for column in range(columns):
                current[column] = min(earlier[column] + 1, reach + 1) * (values[column] != values[column])
        else:
            last = reach + 1
            for column in range(columns) if across > 0 else range(columns - 1, -1, -1):
                current[column] = last = min(last + 1, reach + 1) * (values[column] != values[column])
    return steps[1:-1, 1:-1]


@kernel
def relax(surface: Array, free: Array, rounds: int) -> Array:
    """Move each free cell towards the mean of its four neighbours, which takes out the lines' streaks."""
    current, following = surface.copy(), surface.copy()
    for _ in range(rounds):
        for row in range(1, surface.shape[0] - 1):
            above, line, below = current[row - 1, 1:], current[row], current[row + 1, 1:]
            result, movable = following[row, 1:], free[row, 1:]
            for i in range(surface.shape[1] - 2):
                centre = line[i + 1]
                pull = (above[i] - centre) + (below[i] - centre) + (line[i] - centre) + (line[i + 2] - centre)
                result[i] = centre + pull * np.float32(0.2) if movable[i] & (pull == pull) else centre
        current, following = following, current
    return current


@kernel
def at_centres(z: Array, east: Array, north: Array, surface: Array, cell: float) -> tuple[Array, Array]:
    """Move heights that lie `east` and `north` of their cells' centres along the surface, to the centres.

    Returns them, and the surface's slope. That is taken on a cell's gentler side, so a step tilts no cell.
    """
    heights, slopes, per_metre = z.copy(), np.zeros(z.shape, np.float32), np.float32(1 / cell)
    for row in range(1, z.shape[0] - 1):
        before, line, after = surface[row - 1, 1:], surface[row], surface[row + 1, 1:]
        height, slope, x, y = heights[row, 1:], slopes[row, 1:], east[row, 1:], north[row, 1:]
        for i in range(z.shape[1] - 2):
            eastward = _gentler(line[i + 1] - line[i], line[i + 2] - line[i + 1]) * per_metre
            northward = _gentler(line[i + 1] - before[i], after[i] - line[i + 1]) * per_metre
            height[i] -= eastward * x[i] + northward * y[i]
            slope[i] = np.sqrt(eastward * eastward + northward * northward)
    return heights, slopes


@inlined
def _gentler(one: np.float32, other: np.float32) -> np.float32:
    """The rise that is nearer to 0, or 0 if they differ in sign or either is NaN."""
    return (one if abs(one) < abs(other) else other) if one * other > 0 else np.float32(0)


@kernel
def doubled(surface: Array) -> Array:
    """Interpolate a surface bilinearly to cells of half the size."""
    rows, columns = surface.shape
    result, line = np.empty((2 * rows, 2 * columns), np.float32), np.empty(columns + 2, np.float32)
    quarter = np.float32(0.25)
    for row in range(2 * rows):
        near, far = surface[row // 2], surface[min(max(row // 2 + 2 * (row & 1) - 1, 0), rows - 1)]
        for i in range(columns):
            line[i + 1] = near[i] + quarter * (far[i] - near[i])
        line[0], line[-1], halves = line[1], line[-2], result[row]
        for i in range(columns):
            halves[2 * i] = line[i + 1] + quarter * (line[i] - line[i + 1])
            halves[2 * i + 1] = line[i + 1] + quarter * (line[i + 2] - line[i + 1])
    return result


@kernel
def lowest_within(values: Array, passable: Array, steps: int) -> Array:
    """The lowest value within so many steps through `passable` cells. A step may be diagonal."""
    lowest, (rows, columns) = values.copy(), values.shape
    changed = [(r, c) for r in range(rows) for c in range(columns) if not np.isnan(values[r, c])]
    changed_in = np.full(values.shape, -1, np.int32)
    for step in range(steps):
        offers, changed = [(row, column, lowest[row, column]) for row, column in changed], changed[:0]
        for row, column, value in offers:
            for r in range(max(row - 1, 0), min(row + 2, rows)):
                for c in range(max(column - 1, 0), min(column + 2, columns)):
                    if passable[r, c] and not lowest[r, c] <= value:
                        if changed_in[r, c] != step:
                            changed.append((r, c))
                        lowest[r, c], changed_in[r, c] = value, step
    return lowest


@kernel
def sample(surface: Array, x: Array, y: Array, cell: int, offset: int) -> Array:
    """Interpolate the surface bilinearly between its cell centres, at integer positions.

    The origin of the positions lies `offset` into the array on both axes. Rows run north.
    """
    result, values = np.empty(len(x), np.float32), surface.ravel()
    (rows, columns), half, per_cell = surface.shape, cell // 2 - offset, np.float32(1 / cell)
    corners, shares = np.empty(_BATCH, np.int32), np.empty((2, _BATCH), np.float32)
    one, north_of = np.uint32(1), np.uint32(columns)
    for start in range(0, len(x), _BATCH):
        xs, ys, part = x[start : start + _BATCH], y[start : start + _BATCH], result[start : start + _BATCH]
        for i in range(len(xs)):  # by itself, this loop is vectorised
            east = min(max(np.float64(xs[i]) - half, 0.0), (columns - 1) * cell - 1.0)
            north = min(max(np.float64(ys[i]) - half, 0.0), (rows - 1) * cell - 1.0)
            column, row = divide(east, cell), divide(north, cell)
            corners[i] = np.int32(row * columns + column)
            shares[0, i] = np.float32(east - column * cell) * per_cell
            shares[1, i] = np.float32(north - row * cell) * per_cell
        for i in range(len(xs)):
            at, u, v = np.uint32(corners[i]), shares[0, i], shares[1, i]
            south_side = values[at] + u * (values[at + one] - values[at])
            north_side = values[at + north_of] + u * (values[at + north_of + one] - values[at + north_of])
            part[i] = south_side + v * (north_side - south_side)
    return result


def sample_cells(surface: Array, marked: Array, times: int, margin: int) -> Array:
    """Interpolate the surface at the centres of the marked cells of a finer raster.

    Those cells are `times` smaller, and begin `margin` of them into the surface.
    """
    row, column = (2 * axis.astype(np.int32) + 1 for axis in np.nonzero(marked))  # in half cells
    return sample(surface, column, row, 2 * times, 2 * margin)
