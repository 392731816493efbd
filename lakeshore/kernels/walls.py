"""Finds what stands between walls, in square rasters of heights in metres whose empty cells are NaN."""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

_AXES = ((0, 1), (1, 0), (1, 1), (1, -1))


class Wall(NamedTuple):
    """When a line across a surface ends at a wall."""

    drop: float  # the least height of a wall
    steepness: float  # and its least drop for each cell, over one or two cells
    below: float  # how far its foot must lie under the line's first cell
    onward: float  # it must be higher by so many times the fall beyond its foot
    step: float  # the line passes under what rises by more than this, such as a tree or a parapet


@kernel
def walled_axes(z: Array, wanted: Array, width: int, wall: Wall) -> Array:
    """Count on how many of four axes each `wanted` cell lies between walls at most `width` cells apart."""
    count = np.zeros(z.shape, np.uint8)
    for row in range(len(z)):
        for column in range(len(z)):
            if wanted[row, column]:
                for north, east in _AXES:
                    ahead = _steps_to_wall(z, row, column, north, east, width, wall)
                    behind = _steps_to_wall(z, row, column, -north, -east, width - ahead, wall)
                    count[row, column] += ahead + behind <= width
    return count


@inlined
def _steps_to_wall(z: Array, row: int, column: int, north: int, east: int, most: int, wall: Wall) -> int:
    """The steps from a cell to the first wall in a direction, or more than `most` if there is none."""
    level, last, per_cell = z[row, column], 0, wall.steepness * np.sqrt(north * north + east * east)
    for steps in range(1, most + 1):
        r, c = row + steps * north, column + steps * east
        if min(r, c) < 1 or max(r, c) >= len(z) - 1:
            break
        if z[r, c] <= level + wall.step:
            least = max(wall.drop, per_cell * min(steps - last, 2))
            if level - z[r, c] > least and z[r, c] < z[row, column] - wall.below:
                beyond = np.fmax(z[r, c] - z[r + north, c + east], 0)  # the flank of a ridge goes on falling
                if level - z[r, c] > least + wall.onward * beyond:
                    return steps
            level, last = z[r, c], steps
    return max(most, 0) + 1


@kernel
def reach_without_climbing(z: Array, start: Array, steps: int, wall: float) -> Array:
    """Mark the cells that can be reached from `start` in so many steps along rows and columns.

    A step may rise by `wall` more than the step before it or after it, so any even slope can be climbed.
    """
    reached, side = start.copy(), len(z)
    newest = [(row, column) for row in range(side) for column in range(side) if start[row, column]]
    for _ in range(steps):
        joined = newest[:0]
        for row, column in newest:
            for north, east in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                r, c = row + north, column + east
                if min(row, column) < 2 or max(row, column) >= side - 2 or reached[r, c]:
                    continue
                before, after = (
                    z[row, column] - z[row - north, column - east],
                    z[r + north, c + east] - z[r, c],
                )
                if z[r, c] - z[row, column] <= wall + np.fmax(np.fmax(before, after), 0):
                    reached[r, c] = True
                    joined.append((r, c))
        newest = joined
    return reached


@kernel
def level_directions(tops: Array, z: Array, wanted: Array, length: int, shortest: int, drop: float) -> Array:
    """Count in how many of eight directions no `z` lies `drop` under the top of each `wanted` cell.

    A line is `length` cells long. It counts only if it meets at least `shortest` cells with a height.
    """
    count = np.zeros(z.shape, np.uint8)
    for row in range(len(z)):
        for column in range(len(z)):
            for direction in range(8 if wanted[row, column] else 0):
                (north, east), sign, seen = _AXES[direction >> 1], 1 - 2 * (direction & 1), 0
                for steps in range(1, length + 1):
                    r, c = row + sign * steps * north, column + sign * steps * east
                    if min(r, c) < 0 or max(r, c) >= len(z):
                        break
                    if z[r, c] < tops[row, column] - drop:
                        seen = -1
                        break
                    seen += not np.isnan(z[r, c])
                count[row, column] += seen >= shortest
    return count
