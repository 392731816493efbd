"""The noise filter: finds for each cell the floor under which, and the ceiling over which, echoes are noise.

It reads only which voxels are occupied. Heights are levels, and distances are cells. The outermost REACH
cells of the square serve as context, and their own results do not hold.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.high_noise import cloud_bases, find_ceilings
from lakeshore.kernels.low_noise import expected_scatter, find_floors, lowest_surface, surface_over_groups
from lakeshore.kernels.noise_limits import FAR, NO_CEILING, NoiseLimits
from lakeshore.kernels.voxels import (
    Voxels,
    around,
    has_room,
)

REACH = 16  # the surface looks 4 cells around, the floor 4 further, the scatter 5, and the ceiling 2
_FEWEST_AROUND = 10  # cells with echoes, against which one far from any surface is judged
_DEEPER = 4  # such an echo must lie so many times deeper than one under a rough surface


def floors_and_ceilings(voxels: Voxels, limits: NoiseLimits) -> tuple[Array, Array]:
    """The lowest and the highest level of each cell that is not noise.

    A cell without noise on that side has NO_FLOOR or NO_CEILING. Rows run north.
    """
    side, starts, levels, spots = voxels
    surface = lowest_surface(side, starts, levels, limits.tolerance)
    surface = surface_over_groups(side, starts, levels, surface, limits)
    floor, under, depth = find_floors(side, starts, levels, spots, surface, np.zeros(side * side), limits)
    scatter = expected_scatter(side, under, depth, limits)
    if scatter.any():
        floor = np.maximum(floor, find_floors(side, starts, levels, spots, surface, scatter, limits)[0])
    ceiling = find_ceilings(side, starts, levels, spots, scatter, limits)
    ceiling = np.minimum(ceiling, cloud_bases(side, starts, levels, surface, limits))
    _limit_far_from_surfaces(side, starts, levels, surface, floor, ceiling, limits)
    return floor.reshape(side, side), ceiling.reshape(side, side)


@kernel
def _limit_far_from_surfaces(
    side: int, starts: Array, levels: Array, surface: Array, floor: Array, ceiling: Array, limits: NoiseLimits
) -> None:
    """Where no surface is near, as over water, judge a cell's outermost echoes by the cells far around."""
    for cell in range(side * side):
        if starts[cell] == starts[cell + 1] or surface[cell] < NO_CEILING or not has_room(cell, side, FAR):
            continue
        lowest, highest = levels[starts[cell]], levels[starts[cell + 1] - 1]
        deep, high = lowest + _DEEPER * limits.under_rough, highest - limits.cloud_gap
        occupied = as_low = as_high = 0
        for number in range((2 * FAR + 1) ** 2):
            other = around(cell, side, FAR, number)
            if starts[other] < starts[other + 1]:
                occupied += 1
                as_low += levels[starts[other]] <= deep
                as_high += levels[starts[other + 1] - 1] >= high
                if min(as_low, as_high) > 1:
                    break
        if occupied >= _FEWEST_AROUND and as_low == 1:  # the cell itself
            floor[cell] = max(floor[cell], lowest + limits.spread)
        if occupied >= _FEWEST_AROUND and as_high == 1:
            ceiling[cell] = min(ceiling[cell], highest - limits.spread)


@kernel
def beyond_limits(
    x: Array, y: Array, z: Array, floor: Array, ceiling: Array, margin: int, cell: int, level: int
) -> tuple[Array, Array]:
    """The indices of the points under their cell's floor or over its ceiling, and which are over it.

    The grids begin `margin` before the points' origin. That, `cell` and `level` are in the points' units.
    """
    found, high, count = np.empty(len(x), np.int64), np.empty(len(x), np.bool_), 0
    safe_from, safe_to = np.int64(floor.max()) * level, (np.int64(ceiling.min()) + 1) * level
    per_cell = 1 / cell
    for i in range(len(x)):
        if safe_from <= z[i] < safe_to:  # in every cell
            continue
        row, column = np.uint32((y[i] + margin + 0.5) * per_cell), np.uint32((x[i] + margin + 0.5) * per_cell)
        over = z[i] >= (np.int64(ceiling[row, column]) + 1) * level
        if over or z[i] < np.int64(floor[row, column]) * level:
            found[count], high[count], count = i, over, count + 1
    return found[:count].copy(), high[:count].copy()
