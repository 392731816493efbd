"""Finds roofs that are too wide for the ground filter's windows, in the lowest echoes of 5 m cells.

A roof stands above the land around it, drops on nearly all sides, and cannot be reached from that land
without climbing a wall. A plateau or a hill can. Lengths are in metres.
"""

import math

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around, opened
from lakeshore.kernels.pits import pits
from lakeshore.kernels.walls import level_directions, reach_without_climbing

CELL = 5
LOWEST_ROOF = 2.5  # above the land around it
WALL = 1.75  # a step that rises by this much more than the slope beside it
_LEVEL_DIRECTIONS = 3  # of eight may lack a drop: along a hall, or towards the edge of the survey
# A roof in a corner of the survey needs fewer directions with a drop, if it is so high and at most so long.
_FEWEST_DROPS, _HIGH_ROOF, _CORNER = 3, 6.0, 50
_PIT_RADIUS, _PIT_RATIO = 2, 4  # cells, and how many times more of them lie far above a false echo than not
_CLEARING = _PIT_RADIUS + 3  # cells that `_without_pits_and_trees` looks around


def _radius(widest: float) -> int:
    """In cells, of a window that no roof fills."""
    return math.ceil(widest / 2 / CELL) + 1


def land_reach(widest: float) -> int:
    """The distance over which a cell can affect `land_under`."""
    return (_CLEARING + 2 * _radius(widest) + 1) * CELL


def roof_reach(widest: float) -> int:
    """The same for `roof_heights`."""
    return land_reach(widest) + (2 * _radius(widest) + 2) * CELL


def land_under(lowest: Array, widest: float) -> Array:
    """A rough level of the land under roofs up to `widest` across. It cuts the tops off hills too."""
    return opened(_without_pits_and_trees(lowest), _radius(widest))


def roof_heights(lowest: Array, widest: float) -> Array:
    """The height of the wide roofs, and NaN elsewhere."""
    surface, across = _without_pits_and_trees(lowest), 2 * _radius(widest)
    low = surface - opened(surface, _radius(widest)) <= LOWEST_ROOF
    walled = np.isfinite(surface) & ~reach_without_climbing(surface, low, across, WALL)
    broad = np.where(np.isnan(lowest), lowest, -opened(-lowest, 1))  # a drop must lead to more than a pit

    def level(drop: float, length: int, shortest: int = 0) -> Array:
        return level_directions(surface, broad, walled, length, shortest, drop)

    corner = min(_CORNER // CELL, across)
    in_corner = (level(_HIGH_ROOF, corner) <= 8 - _FEWEST_DROPS) & (level(_HIGH_ROOF, corner, corner) == 0)
    is_roof = walled & (in_corner | (level(LOWEST_ROOF, across) <= _LEVEL_DIRECTIONS))
    return np.where(is_roof, surface, np.float32(np.nan))


def _without_pits_and_trees(lowest: Array) -> Array:
    """Remove low noise, and narrow things such as trees, which might lead from the ground onto a roof."""
    lowest = np.where(pits(lowest, _PIT_RADIUS, LOWEST_ROOF, _PIT_RATIO), np.float32(np.nan), lowest)
    return np.where(any_around(np.isfinite(lowest), 1), opened(lowest, 1), np.float32(np.nan))
