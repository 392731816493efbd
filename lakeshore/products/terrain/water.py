"""Finds water that gave no echo, and its level, in rasters of 2 m cells.

A *void* is a flown area without echoes, too large to be a chance gap between them. Its *rim* is the cells
with echoes around it. Water lies no higher than the lowest echo of its rim, which is one of its own, one on
the wall of a quay, or the foot of a bank. Heights are in metres, and distances in cells.
"""

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import lowest_within
from lakeshore.kernels.morphology import (
    any_around,
    highest_around,
    lowest_around,
    sum_around,
    with_gaps_closed,
)
from lakeshore.kernels.selection import NONE

# The radius of the least void, by the share of the cells with echoes on the land nearby.
_DENSE, _WINDOW, _NEARBY = 0.95, 2, 8
_LEAST_VOIDS = {1: _DENSE, 2: 0.6, 4: 0.0}
_ARMS = 12  # in a dense survey a void goes on so far through narrower gaps
_BRIDGE = 7  # and under what has no ground and is up to twice as wide
_FAR, _NEAR = 100, 12  # within which the rim's lowest echo sets the level, and the foot of a bank
_BANK, _BEHIND = 0.2, 2  # a sloping bank has ground this much higher, so many cells behind its rim
_FALL, _HIGHEST_QUAY = 0.5, 4.0  # above level water, for the foot of a sloping bank and of any other
_SPILL, _BEYOND = 0.25, 5  # no water stays this far above the land, so many cells beyond its rim
_SCATTER = 0.25  # echoes within this height of the lowest are all at the water's level
_FEW = 8  # and so many of them count as much as the lowest does
_MILLIMETRES = 1000

VOID_REACH = 2 * max(_LEAST_VOIDS) + _WINDOW + _NEARBY + _ARMS + 2 * _BRIDGE
"""The distance over which a cell can affect the result of `find_voids`."""
REACH = VOID_REACH + 2 + _BEHIND + _FAR + _NEAR
"""The same for `water_levels`."""


def find_voids(has_echo: Array, has_ground: Array, flown: Array) -> Array:
    """Mark the voids, and the cells without ground between them, as under bridges and overhanging trees."""
    voids = np.zeros_like(has_echo)
    density = highest_around(sum_around(has_echo, _WINDOW) / np.float32((2 * _WINDOW + 1) ** 2), _NEARBY)
    for radius, least in _LEAST_VOIDS.items():
        voids |= any_around(~any_around(has_echo | ~flown, radius) & (density >= least), radius)
    gaps = ~has_echo & flown & (density >= _DENSE)
    voids = np.isfinite(lowest_within(np.where(voids, np.float32(0), NONE), gaps, _ARMS))
    return with_gaps_closed(voids, _BRIDGE) & ~has_ground


def water_levels(voids: Array, lowest: Array, ground: Array) -> Array:
    """The level of the water in each void.

    `lowest` is each cell's lowest echo, and `ground` the terrain in the cells with a ground echo. The level
    is NaN where the banks show that there is none: on a falling river, or in a gap in the data on a slope.
    """
    on_rim = any_around(voids, 1) & np.isfinite(lowest)
    rim, banks = np.where(on_rim, lowest, NONE), on_rim & np.isfinite(ground)

    def least(values: Array, where: Array) -> Array:
        return lowest_within(np.where(where, values, NONE), voids, _FAR)

    # A sloping bank shows the water's level, as does a lone echo. The top of a quay does not.
    is_lone = 3 * sum_around(np.isfinite(lowest), _BEHIND) < (2 * _BEHIND + 1) ** 2
    shows = banks & (is_lone | (highest_around(ground, _BEHIND) - rim > _BANK))
    above = np.where(
        2 * sum_around(shows, _NEAR) > sum_around(banks, _NEAR), np.float32(_FALL), _HIGHEST_QUAY
    )
    level, at_least = least(rim, on_rim), -least(above - lowest_around(rim, _NEAR), banks)
    holds = voids & (level >= at_least) & (level <= least(lowest_around(ground, _BEYOND), on_rim) + _SPILL)
    level = np.where(holds, level, NONE)
    return level + _scatter(rim, level)


def _scatter(rim: Array, level: Array) -> Array:
    """How far the mean of the echoes at the water's level lies above the lowest of them."""
    above = rim - lowest_around(level, 1)
    at_level = above <= _SCATTER
    total = sum_around(np.rint(np.where(at_level, above, 0) * _MILLIMETRES), _NEAR)
    return (total / ((sum_around(at_level, _NEAR) + _FEW) * _MILLIMETRES)).astype(np.float32)
