"""The noise filter's upper half: finds lone echoes in the air, and cloud."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel
from lakeshore.kernels.noise_limits import FAR, NEAR, NO_CEILING, NO_FLOOR, NoiseLimits
from lakeshore.kernels.voxels import (
    any_between,
    around,
    count_between,
    first_from,
    has_room,
    usual_spots,
)

_DEVIATIONS = 4  # by which an object's voxels exceed those that scatter would give
_AT_AN_EDGE = 3  # times the usual gap
_BENEATH = 5 / 6  # the share of the cells around in which the ground shows under thin cloud
_FEWEST_CLOUDY = 7  # cells of thin cloud, which vouch for thick cloud beside them
_FEWEST_SMOOTH = 9  # cells that make a high surface land or a roof


@kernel
def find_ceilings(
    side: int, starts: Array, levels: Array, spots: Array, scatter: Array, limits: NoiseLimits
) -> Array:
    """The level of each cell above which there are only lone echoes, far over the objects around."""
    tops = np.full(side * side, NO_FLOOR, np.int32)
    for cell in range(side * side):
        if starts[cell] == starts[cell + 1] or not has_room(cell, side, 1):
            continue
        needed = limits.fewest + scatter[cell] + _DEVIATIONS * np.sqrt(scatter[cell])
        for i in range(starts[cell + 1] - 1, starts[cell] - 1, -1):
            found = 0
            for number in range(4, 13):  # its own cell first
                other = around(cell, side, 1, number % 9)
                found += count_between(
                    starts, levels, other, levels[i] - limits.spread, levels[i] + limits.spread
                )
                if found >= needed:
                    break
            if found >= needed:
                tops[cell] = levels[i]
                break
    ceiling = np.full(side * side, NO_CEILING, np.int32)
    for cell in range(side * side):
        if starts[cell] == starts[cell + 1] or levels[starts[cell + 1] - 1] == tops[cell]:
            continue
        if not has_room(cell, side, NEAR):
            continue
        gap = min(
            max(limits.sparse_gap // usual_spots(side, spots, cell), limits.least_gap), limits.cloud_gap
        )
        top, reach = NO_FLOOR, NEAR
        if scatter[cell] and gap == limits.least_gap:
            gap, reach = limits.scatter_gap, 1
        elif not (spots[cell - 1] and spots[cell + 1] and spots[cell - side] and spots[cell + side]):
            gap = max(gap, _AT_AN_EDGE * limits.least_gap)  # at a survey's edge, it may be of a crown beyond
        for number in range((2 * reach + 1) ** 2):
            top = max(top, tops[around(cell, side, reach, number)])
        if top == NO_FLOOR:
            continue
        for i in range(first_from(levels, starts[cell], starts[cell + 1], top), starts[cell + 1]):
            if levels[i] > top + gap:
                ceiling[cell] = top + gap
                break
            top = top if scatter[cell] else levels[i]  # the few echoes along a dead stem hold together
    return ceiling


@kernel
def cloud_bases(side: int, starts: Array, levels: Array, surface: Array, limits: NoiseLimits) -> Array:
    """The level of each cell above which there is cloud, or NO_CEILING.

    Cloud has empty air under it, and under that the ground on all sides, which a cliff or a tower has not.
    Where it is too thick for that, it is known by the thinner cloud around.
    """
    base = np.full(side * side, NO_CEILING, np.int32)
    votes, nearest = np.zeros(side * side, np.int32), np.full(side * side, NO_FLOOR, np.int32)
    bottom = np.full(side * side, NO_CEILING, np.int32)
    for cell in range(side * side):
        if starts[cell] < starts[cell + 1]:
            bottom[cell] = levels[starts[cell]]
    for cell in range(side * side):
        if bottom[cell] == NO_CEILING or not has_room(cell, side, NEAR):
            continue
        highest, low = levels[starts[cell + 1] - 1], NO_CEILING
        for number in range((2 * NEAR + 1) ** 2):
            low = min(low, bottom[around(cell, side, NEAR, number)])
        if highest <= low + limits.cloud_gap:
            continue
        base[cell] = _over_empty_air(side, starts, levels, bottom, cell, low, limits.cloud_gap)
        if highest <= base[cell] or _roof_cells(side, starts, levels, surface, cell, base[cell], limits) > 1:
            base[cell] = NO_CEILING
            continue
        row, column = divmod(cell, side)
        for r in range(max(row - FAR, 0), min(row + FAR + 1, side)):
            for c in range(max(column - FAR, 0), min(column + FAR + 1, side)):
                votes[r * side + c] += 1
                nearest[r * side + c] = max(nearest[r * side + c], base[cell])
    for cell in range(side * side):
        level = nearest[cell]
        if (
            votes[cell] < _FEWEST_CLOUDY
            or bottom[cell] == NO_CEILING
            or levels[starts[cell + 1] - 1] <= level
        ):
            continue
        if not has_room(cell, side, NEAR + 1):
            continue
        rising = smooth = 0
        for number in range((2 * NEAR + 1) ** 2):
            other = around(cell, side, NEAR, number)
            rising += any_between(starts, levels, other, level - limits.cloud_gap // 2, level)
            smooth += surface[other] > level and _is_smooth(side, surface, other, limits.tolerance)
        if rising < limits.support and smooth < _FEWEST_SMOOTH:  # else a slope, a cliff or a tower
            base[cell] = min(base[cell], level)
    return base


@helper
def _roof_cells(
    side: int, starts: Array, levels: Array, surface: Array, cell: int, level: int, limits: NoiseLimits
) -> int:
    """The number of cells near one whose echoes all lie in a thin surface above a level."""
    count = 0
    for number in range((2 * NEAR + 1) ** 2):
        other = around(cell, side, NEAR, number)
        if level < surface[other] < NO_CEILING:
            count += levels[starts[other + 1] - 1] - levels[starts[other]] <= limits.under_bare
    return count


@helper
def _over_empty_air(
    side: int, starts: Array, levels: Array, bottom: Array, cell: int, low: int, gap: int
) -> int:
    """The top of the lowest `gap` of air near a cell that has echoes under it all around, or NO_CEILING."""
    while low < NO_CEILING:
        reached, onward = low, NO_CEILING
        occupied = beneath = 0
        for number in range((2 * NEAR + 1) ** 2):
            other = around(cell, side, NEAR, number)
            beyond = first_from(levels, starts[other], starts[other + 1], low + gap + 1)
            if beyond > starts[other]:
                reached, beneath = max(reached, levels[beyond - 1]), beneath + 1
            if beyond < starts[other + 1]:
                onward = min(onward, levels[beyond])
            occupied += bottom[other] < NO_CEILING
        if reached == low and beneath / occupied > _BENEATH:
            return low + gap
        low = reached if reached > low else onward
    return NO_CEILING


@inlined
def _is_smooth(side: int, surface: Array, cell: int, tolerance: int) -> bool:
    """Whether a cell's lowest surface goes on evenly in two directions, as ground or a roof does."""
    smooth = 0
    if surface[cell] < NO_CEILING:  # so it has room around it
        for step in (1, side - 1, side, side + 1):
            bend = np.int64(surface[cell - step]) + surface[cell + step] - 2 * surface[cell]
            smooth += abs(bend) < tolerance
    return smooth >= 2
