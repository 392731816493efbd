"""The ground filter: decides which of the lowest echoes are ground, in rasters whose empty cells are NaN.

The core is the simple morphological filter of Pingel, Clarke and McBride (2013): the surface is opened with
ever wider windows, and what drops abruptly from one to the next is an object. A hill only wears down
gradually. `remove_objects` does that, and `find_ground` refines its result.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, gentler_slopes, relax, sample
from lakeshore.kernels.ground import dents, low_outliers, spread_ground
from lakeshore.kernels.morphology import (
    any_around,
    enlarged,
    highest_around,
    lowest_around,
    shrunk,
    sum_around,
)

# Lengths are metres, and cells are 1 m unless it says otherwise.
PIT_DEPTH, PIT_RADIUS = 1.5, 4  # a false echo lies this far under nearly all others around it
DENT, DENT_RADIUS, SMOOTH = 0.25, 4, 0.06  # or this far under smooth ground, within so many cells of 0.5 m
SLOPE, LOWEST_BUILDING = 0.15, 2.5  # an object drops by this share of the radius, or by this much
WEAR, STEEPEST = 1.5, 2.0  # and by WEAR times the drop at the radii beside, up to that of this slope
# The series of openings, each with the drop that it allows at each radius.
NARROW = {radius: SLOPE * radius for radius in range(1, 11)}
ON_SLOPES = dict.fromkeys(range(1, 12), 2.0)  # without the trend, in cells of 2 m
LEFTOVERS = dict.fromkeys(range(1, 8), 1.5)  # for annexes and eaves that the others have cut loose
BUMP, TRIMMINGS = 0.3, 3  # what stands this far above its smoothed surroundings goes, so many times
TOLERANCE = 0.15  # an echo this far above the provisional surface is still ground
STEP, SPREAD = 0.08, 8  # ground goes on where the next cell is within STEP, for SPREAD cells of 0.5 m
_BRIDGED, _SMOOTHED, _TREND_REACH = 5, 5, 3 * BLOCK + BLOCK // 2

LATER_REACH = (
    2 * max(LEFTOVERS) + 1 + TRIMMINGS * (_BRIDGED + _SMOOTHED) + _BRIDGED + 1 + (SPREAD + DENT_RADIUS) // 2
)


def first_reach(widest_building: float) -> int:
    """The distance in metres over which a cell can affect the result of `remove_objects`."""
    widest = max(4 * max(_wide(widest_building)), 4 * max(ON_SLOPES) + _TREND_REACH)
    return PIT_RADIUS + widest + 3


def remove_objects(lowest: Array, widest_building: float) -> tuple[Array, Array]:
    """Return the surface without objects and pits, and where the pits are.

    On a slope a roof may wear down to the level of the ground above the house, and never drop. So the surface
    is opened a second time, with its trend taken out. A cell depends on those within `first_reach`.
    """
    pits = low_outliers(lowest, PIT_RADIUS, PIT_DEPTH)
    surface = np.where(pits, np.float32(np.nan), lowest)
    openings = ((surface, _wide(widest_building)), (surface - _trend(surface), ON_SLOPES))
    wide = [_objects(shrunk(np.fmin, heights, 2), drops, 2) for heights, drops in openings]
    surface[_objects(surface, NARROW, 1) | enlarged(wide[0] | wide[1], 2)] = np.nan
    return surface, pits


def find_ground(lowest: Array, bare: Array, pits: Array) -> Array:
    """Mark the 0.5 m cells of `lowest` that are ground. `bare` and `pits` come from `remove_objects`.

    Trimming takes shrubs and what is left of roofs, but also the brinks of banks. The last step gives those
    back, since they go on smoothly from the ground behind them. A cell depends on those within LATER_REACH.
    """
    bare = np.where(_objects(bare, LEFTOVERS, 1), np.float32(np.nan), bare)
    for _ in range(TRIMMINGS):
        surface = along_lines(bare, _BRIDGED)
        bare[bare - relax(surface, np.isfinite(surface), _SMOOTHED) > BUMP] = np.nan
    surface = along_lines(bare, _BRIDGED)
    north, east = gentler_slopes(surface)
    ceiling = np.where(np.isnan(bare), surface, bare + np.abs(north) + np.abs(east)) + TOLERANCE
    ceiling[pits] = np.nan
    ground = spread_ground(lowest, lowest <= enlarged(ceiling, 2), STEP, SPREAD)
    return ground & ~dents(np.where(ground, lowest, np.float32(np.nan)), DENT_RADIUS, DENT, SMOOTH)


def _wide(widest_building: float) -> dict[int, float]:
    """The allowed drop at each radius beyond those of NARROW. The radii are in cells of 2 m."""
    radii = range(5, math.ceil(widest_building / 4) + 2)
    return {4: math.inf} | {radius: min(2 * SLOPE * radius, LOWEST_BUILDING) for radius in radii}


def _trend(surface: Array) -> Array:
    """A smooth surface under the lowest cell of each 10 m block. The blocks are those of the tiles."""
    floor = lowest_around(shrunk(np.fmin, surface, BLOCK), 1)
    finite, millimetres = np.isfinite(floor), np.rint(np.nan_to_num(floor) * 1000)
    mean = sum_around(millimetres, 1) / (1000 * np.maximum(sum_around(finite, 1), 1))
    row, column = 2 * np.indices(surface.shape, np.int32).reshape(2, -1) + 1  # in half cells
    return sample(mean.astype(np.float32), column, row, 2 * BLOCK, 0).reshape(surface.shape)


def _objects(surface: Array, drops: Mapping[int, float], cell: int) -> Array:
    """Mark the cells that drop by more than is allowed at some radius.

    The last radius is not tested: it only shows how the drop before it goes on. A wall runs through cells of
    2 m, so there a small part of a drop may come one radius late.
    """

    def wear(one: Array, other: Array) -> Array:
        return WEAR * np.minimum(np.maximum(one, other), STEEPEST * cell)

    objects, steps = np.zeros(surface.shape, bool), _drops(surface, list(drops))
    drop, before = next(steps), np.zeros_like(surface)
    earlier, excess = before, None
    for allowed, after in zip(drops.values(), steps, strict=False):
        objects |= drop > allowed + wear(before, after)
        if excess is not None:
            objects |= excess > wear(earlier, after)
        if allowed < math.inf:
            earlier, before, excess = before, drop, drop - allowed if cell > 1 else None
        drop = after
    return objects


def _drops(surface: Array, radii: list[int]) -> Iterator[Array]:
    """Yield how far each cell drops from one opening to the next, for each radius.

    Windows are centred near echoes alone, or one over a canal would find only the roof beside it.
    """
    unseen = np.where(any_around(np.isfinite(surface), 1), np.float32(0), np.float32(np.nan))
    eroded = previous = surface
    for before, radius in pairwise([0, *radii]):
        eroded = lowest_around(eroded, radius - before)
        opened = highest_around(eroded + unseen, radius)
        yield previous - opened
        previous = opened
