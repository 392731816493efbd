"""Fills the gaps in a raster surface such as the terrain, and gives its slopes and its values at points.

Gaps are filled from cells within a fixed distance, and so that a plane stays a plane.
"""

from typing import Any

import numpy as np

from lakeshore.kernels.candidates import Candidates
from lakeshore.kernels.compiling import Array, helper, inlined, kernel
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
    (rows, columns), result = surface.shape, surface.copy()
    steps = np.empty((2 * len(_LINES), rows + 2, columns + 2), np.int16)
    for way in range(len(steps)):
        (down, across), sign = _LINES[way // 2], 1 - way % 2 * 2
        _steps_to_value(surface, sign * down, sign * across, reach, steps[way])
    gaps, ends, sums = np.empty(columns + 1, np.uint32), np.empty((4, columns)), np.empty((2, columns))
    flat, total, weights = result.ravel(), sums[0], sums[1]
    reached = np.empty(columns, np.bool_)  # the gaps from which any line meets a value
    known, ones, others, befores, afters = surface.ravel(), ends[0], ends[1], ends[2], ends[3]
    for row in range(rows):
        for column in range(columns):
            fewest = steps[0, row + 1, column + 1]
            for way in range(1, 2 * len(_LINES)):
                fewest = min(fewest, steps[way, row + 1, column + 1])
            reached[column] = (fewest > 0) & (fewest <= reach)
        count = np.uint32(0)
        for column in range(columns):
            gaps[count] = column
            count += np.uint32(reached[column])
        for i in range(count):
            total[i] = weights[i] = 0
        for line in range(len(_LINES)):
            down, across = _LINES[line]
            stride, length = down * columns + across, down * down + across * across
            before, after = steps[2 * line, row + 1, 1:], steps[2 * line + 1, row + 1, 1:]
            for i in range(count):  # beyond the reach this reads the gap itself, so that nothing branches
                cell, a, b = row * columns + gaps[i], before[gaps[i]], after[gaps[i]]
                ones[i], befores[i] = known[np.uint64(cell - a * (a <= reach) * stride)], a
                others[i], afters[i] = known[np.uint64(cell + b * (b <= reach) * stride)], b
            for i in range(count):  # by itself, this loop is vectorised
                one, other, back, on = ones[i], others[i], befores[i], afters[i]
                nearer, both = min(back, on), max(back, on) <= reach
                value = (one * on + other * back) / (back + on) if both else one if back < on else other
                weight = (1 if both else _ONE_SIDED) / ((back * on if both else nearer * nearer) * length)
                total[i] += weight * value if nearer <= reach else 0.0
                weights[i] += weight if nearer <= reach else 0.0
        for i in range(count):
            flat[row * columns + gaps[i]] = total[i] / weights[i]
    return result


@helper
def _steps_to_value(surface: Array, down: int, across: int, reach: int, steps: Array) -> None:
    """Count the steps against the direction to a value, or `reach + 1`. `steps` has a rim of one cell."""
    rows, columns = surface.shape
    for column in range(columns + 2):
        steps[0, column] = steps[rows + 1, column] = reach + 1
    for row in range(rows + 2):
        steps[row, 0] = steps[row, columns + 1] = reach + 1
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


@kernel
def relax(surface: Array, free: Array, rounds: int) -> Array:
    """Move each free cell towards the mean of its four neighbours, which takes out the lines' streaks."""
    (rows, columns), current = surface.shape, surface.copy()
    earlier = np.empty((rounds, 2, columns), surface.dtype)  # of each round, the last rows as they were
    # Each round follows the one before it by a row, so that the rows are still in the processor's cache.
    for front in range(rows + rounds - 2):
        for turn in range(max(front - rows + 2, 0), min(front + 1, rounds)):
            row = front - turn
            above, line = earlier[turn, 1 - row % 2, 1:], earlier[turn, row % 2]
            for i in range(columns):
                line[i] = current[row, i]
            result, below, movable = current[row, 1:], current[row + 1, 1:], free[row, 1:]
            for i in range(columns - 2 if row else 0):
                centre = line[i + 1]
                pull = (above[i] - centre) + (below[i] - centre) + (line[i] - centre) + (line[i + 2] - centre)
                result[i] = centre + pull * np.float32(0.2) if movable[i] & (pull == pull) else centre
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
            eastward, northward = _slopes(before, line, after, i, per_metre)
            height[i] -= eastward * x[i] + northward * y[i]
            slope[i] = np.sqrt(eastward * eastward + northward * northward)
    return heights, slopes


@kernel
def with_ground(surface: Array, cells: Candidates, is_ground: Array) -> Array:
    """The surface, with the heights of `at_centres` in the cells of the ground.

    The candidates may reach beyond the surface, equally far on every side.
    """
    (rows, columns), result = surface.shape, np.empty_like(surface)
    margin, per_metre = (len(cells.z) - rows) // 2, np.float32(1 / cells.cell)
    for row in range(rows):
        z, line, chosen, marked = cells.z[row + margin, margin:], surface[row], result[row], is_ground[row]
        is_inner = 0 < row < rows - 1
        for i in range(0, columns, max(is_inner * (columns - 1), 1)):
            chosen[i] = z[i] if marked[i] else line[i]
        if is_inner:
            before, after = surface[row - 1, 1:], surface[row + 1, 1:]
            x, y = cells.east[row + margin, margin + 1 :], cells.north[row + margin, margin + 1 :]
            for i in range(columns - 2):
                eastward, northward = _slopes(before, line, after, i, per_metre)
                height, own = z[i + 1] - (eastward * x[i] + northward * y[i]), line[i + 1]
                chosen[i + 1] = height if marked[i + 1] else own
    return result


@inlined
def _slopes(before: Array, line: Array, after: Array, i: int, per_metre: np.float32) -> tuple[Any, Any]:
    """The eastward and northward slope at `line[i + 1]`, whose neighbours are `before[i]` and `after[i]`."""
    eastward = _gentler(line[i + 1] - line[i], line[i + 2] - line[i + 1]) * per_metre
    return eastward, _gentler(line[i + 1] - before[i], after[i] - line[i + 1]) * per_metre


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


def lowest_within(values: Array, passable: Array, steps: int) -> Array:
    """The lowest value within so many steps through `passable` cells. A step may be diagonal."""
    offered, passable = np.pad(values, 1, constant_values=np.nan), np.pad(passable, 1)
    lowest = np.where(passable, offered, -np.inf)  # which no offer beats
    sources = np.flatnonzero(~np.isnan(offered))
    _spread_lowest(lowest.ravel(), sources, offered.ravel()[sources], lowest.shape[1], steps)
    return np.where(passable, lowest, offered)[1:-1, 1:-1].copy()


@kernel
def _spread_lowest(lowest: Array, sources: Array, values: Array, width: int, steps: int) -> None:
    """In each step, the cells that the last step has lowered offer their values to their neighbours."""
    cells, offers = np.empty((2, len(lowest) + 1), np.int64), np.empty(len(lowest), lowest.dtype)
    lowered_in, count = np.zeros(len(lowest), np.int32), len(sources)
    for i in range(count):
        cells[1, i], offers[i] = sources[i], values[i]
    for step in range(1, steps + 1):
        offering, lowered, found = cells[step % 2], cells[1 - step % 2], np.uint64(0)
        for i in range(count):
            for near in (-width - 1, -width, 1 - width, -1, 1, width - 1, width, width + 1):
                cell = np.uint64(offering[i] + near)
                if not lowest[cell] <= offers[i]:
                    lowered[found] = cell
                    found += np.uint64(lowered_in[cell] != step)
                    lowest[cell], lowered_in[cell] = offers[i], step
        count = int(np.int64(found))
        for i in range(count):
            offers[i] = lowest[lowered[i]]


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


@kernel
def sample_cells(surface: Array, shape: tuple[int, int], times: int, margin: int) -> Array:
    """Interpolate the surface bilinearly at the centres of the cells of a finer raster, of this `shape`.

    Those cells are `times` smaller, and begin `margin` of them into the surface.
    """
    rows, up = _between_centres(len(surface), shape[0], times, margin)
    columns, across = _between_centres(surface.shape[1], shape[1], times, margin)
    result, lines = np.empty(shape, np.float32), np.empty((2, shape[1]), np.float32)
    for row in range(shape[0]):
        for side in range(2 if row == 0 or rows[row] != rows[row - 1] else 0):
            coarse, line = surface[rows[row] + side], lines[side]
            for i, at in enumerate(columns):
                line[i] = coarse[at] + across[i] * (coarse[at + 1] - coarse[at])
        before, after, share, fine = lines[0], lines[1], up[row], result[row]
        for i in range(shape[1]):
            fine[i] = before[i] + share * (after[i] - before[i])
    return result


@helper
def _between_centres(coarse: int, fine: int, times: int, margin: int) -> tuple[Array, Array]:
    """For each fine cell along an axis, the coarse centre before it, and its share of the way to the next."""
    before, shares = np.empty(fine, np.uint32), np.empty(fine, np.float32)
    for i in range(fine):
        halves = min(max(2 * (i + margin) + 1 - times, 0), 2 * times * (coarse - 1) - 1)  # of fine cells
        before[i] = halves // (2 * times)
        shares[i] = np.float32(halves % (2 * times)) * np.float32(1 / (2 * times))
    return before, shares
