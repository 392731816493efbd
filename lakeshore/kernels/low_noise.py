"""The noise filter's lower half: finds the lowest surface, and the false echoes under it."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel
from lakeshore.kernels.noise_limits import NEAR, NO_CEILING, NO_FLOOR, WIDE, NoiseLimits
from lakeshore.kernels.voxels import (
    any_between,
    around,
    first_from,
    has_room,
    usual_spots,
)

_SHARING, _FEWEST_SHARING = 2 / 3, 3  # of 3 × 3 cells, those with an echo at a level that make it a surface
_RING = 3  # cells from the middle of a group of false echoes to the ground around it
_LARGEST_GROUP = 12  # cells
_FEWEST_KNOWN = 6  # cells with a surface, from which its kind is judged
_SMOOTH, _RAGGED, _BARE = 1 / 3, 0.4, 0.5  # the shares of them that decide it
_FEWEST_SCATTERED, _MOST_OF_A_CELL = 5, 3  # false echoes that show scatter


@kernel
def lowest_surface(side: int, starts: Array, levels: Array, tolerance: int) -> Array:
    """The lowest level of each cell that most of the adjacent cells with echoes share, or NO_CEILING."""
    surface = np.full(side * side, NO_CEILING, np.int32)
    nexts, ends = np.empty(9, np.uint64), np.empty(9, np.uint64)  # of the levels in the cells with echoes
    for row in range(1, side - 1):
        for cell in range(row * side + 1, (row + 1) * side - 1):
            occupied = 0
            for number in range(9):
                other = np.uint64(around(cell, side, 1, number))
                nexts[occupied], ends[occupied] = starts[other], starts[other + np.uint64(1)]
                occupied += nexts[occupied] < ends[occupied]
            needed = max(_FEWEST_SHARING, int(_SHARING * occupied + 1e-9))  # with the cell itself
            for level in levels[starts[cell] : starts[cell + 1]]:
                shared = 0
                for number in range(occupied):
                    at = nexts[number]
                    while levels[at] < level - tolerance and at + np.uint64(1) < ends[number]:
                        at += np.uint64(1)
                    nexts[number] = at
                    shared += abs(levels[at] - level) <= tolerance
                if shared >= needed:
                    surface[cell] = level
                    break
    return surface


@kernel
def surface_over_groups(
    side: int, starts: Array, levels: Array, surface: Array, limits: NoiseLimits
) -> Array:
    """Correct the surface where a group of false echoes was taken for it.

    Such a cell lies deep under an even ring of cells. Unlike a yard, it has an echo at their level too.
    """
    result = surface.copy()
    for cell in range(side * side):
        if surface[cell] == NO_CEILING or not has_room(cell, side, _RING):
            continue
        low, high = NO_CEILING, NO_FLOOR
        for step in (_RING, _RING * (side - 1), _RING * side, _RING * (side + 1)):
            one, other = surface[cell - step], surface[cell + step]
            if max(one, other) < NO_CEILING:
                low, high = min(low, (one + other) // 2), max(high, (one + other) // 2)
            if low < surface[cell] + limits.under_plants:
                break
        is_deep = surface[cell] + limits.under_plants <= low <= high <= low + limits.tolerance
        if is_deep and any_between(starts, levels, cell, low - limits.tolerance, high + limits.tolerance):
            result[cell] = low
    return result


@kernel
def find_floors(
    side: int, starts: Array, levels: Array, spots: Array, surface: Array, scatter: Array, limits: NoiseLimits
) -> tuple[Array, Array, Array]:
    """Each cell's floor, the number of voxels under it, and the depth of the lowest of them.

    Where there is `scatter`, a lone echo is not believed under plants either.
    """
    floor = np.full(side * side, NO_FLOOR, np.int32)
    under, depth = np.zeros(side * side, np.int32), np.zeros(side * side, np.int32)
    for cell in range(side * side):
        first, end = starts[cell], starts[cell + 1]
        if first == end or levels[first] > surface[cell] - limits.under_bare:
            continue
        if not has_room(cell, side, WIDE):
            continue
        lowest = NO_CEILING
        for number in range((2 * NEAR + 1) ** 2):
            lowest = min(lowest, surface[around(cell, side, NEAR, number)])
        above = surface[cell] if scatter[cell] and surface[cell] < NO_CEILING else lowest
        if lowest == NO_CEILING or levels[first] > above - limits.under_bare:
            continue
        least = _least_depth(side, starts, levels, surface, cell, limits)
        rough, sparse = least == limits.under_rough, limits.under_sparse // usual_spots(side, spots, cell)
        tolerance = limits.tolerance // 2 if scatter[cell] else limits.tolerance
        if scatter[cell]:
            least, rough = limits.under_plants if rough else limits.under_bare, False
        elif _is_beside(side, surface, cell, lowest + 2 * limits.under_rough):
            least = 2 * limits.under_rough  # it may be the floor of a light well
        for i in range(first, first_from(levels, first, end, above - max(least, sparse) + 1)):
            if rough:
                if not _is_alone(side, starts, levels, cell, levels[i], limits):
                    break
            elif _has_support(side, starts, levels, surface, cell, levels[i], lowest, tolerance, limits):
                break
            floor[cell], under[cell], depth[cell] = levels[i] + 1, i + 1 - first, lowest - levels[first]
    return floor, under, depth


@inlined
def _is_beside(side: int, surface: Array, cell: int, level: int) -> bool:
    """Whether the lowest surface of a cell, or of an adjacent one, lies above a level."""
    found = False
    for number in range(9):
        found |= level < surface[around(cell, side, 1, number)] < NO_CEILING
    return found


@helper
def _least_depth(
    side: int, starts: Array, levels: Array, surface: Array, cell: int, limits: NoiseLimits
) -> int:
    """How far under the surface around a cell an echo must lie to be noise.

    No pulse passes bare ground. A few do pass reed, and a closed canopy, whose underside is ragged.
    """
    known = smooth = bare = ragged = 0
    for number in range((2 * NEAR + 1) ** 2):
        other = around(cell, side, NEAR, number)
        level = surface[other]
        if level == NO_CEILING:
            continue
        known += 1
        bend = 0
        for step in (1, side):
            before, after = surface[other - step], surface[other + step]
            if max(before, after) < NO_CEILING:
                bend = max(bend, abs(before + after - 2 * level))
        smooth += bend <= limits.tolerance
        ragged += any_between(starts, levels, other, level - limits.under_plants, level - limits.tolerance)
        thick = any_between(starts, levels, other, level + limits.tolerance, level + limits.under_bare)
        bare += bend <= limits.tolerance and not thick
    if known < _FEWEST_KNOWN or smooth / known < _SMOOTH or ragged / known > _RAGGED:
        return limits.under_rough
    return limits.under_bare if bare / known > _BARE else limits.under_plants


@helper
def _has_support(
    side: int,
    starts: Array,
    levels: Array,
    surface: Array,
    cell: int,
    level: int,
    lowest: int,
    tolerance: int,
    limits: NoiseLimits,
) -> bool:
    """Whether echoes of other cells make this depth credible, as in a ditch, a yard or under a cliff.

    They must be more than scatter explains. Deep under a closed surface, even a small group is false.
    """
    support = others = 0
    for number in range((2 * NEAR + 1) ** 2):
        other = around(cell, side, NEAR, number)
        level_with = any_between(starts, levels, other, level - tolerance, level + tolerance)
        support += level_with and other != cell
        others += not level_with and any_between(starts, levels, other, NO_FLOOR, lowest - limits.under_bare)
    if not support:
        return False
    extent = 0
    for number in range((2 * WIDE - 1) ** 2):
        other = around(cell, side, WIDE - 1, number)
        lowest = min(lowest, surface[other])
        extent += any_between(starts, levels, other, level - limits.spread, level + limits.spread)
    if level >= lowest - tolerance:
        return True
    small_and_deep = extent <= _LARGEST_GROUP and level <= lowest - limits.under_plants
    return support >= limits.support + others // 2 and not small_and_deep


@helper
def _is_alone(side: int, starts: Array, levels: Array, cell: int, level: int, limits: NoiseLimits) -> bool:
    """Whether hardly any cell far around has an echo at about this height."""
    found = 0
    for number in range((2 * WIDE + 1) ** 2):
        other = around(cell, side, WIDE, number)
        found += any_between(starts, levels, other, level - limits.spread, level + limits.spread)
    return found <= limits.support


@kernel
def expected_scatter(side: int, under: Array, depth: Array, limits: NoiseLimits) -> Array:
    """The number of false echoes to expect among an echo's neighbours, judged by those under the ground."""
    count, deepest = np.zeros(side * side, np.int32), np.zeros(side * side, np.int32)
    for cell in range(side * side):
        if not under[cell]:  # any other has room around it
            continue
        for number in range((2 * WIDE + 1) ** 2):
            other = around(cell, side, WIDE, number)
            count[other] += min(under[cell], _MOST_OF_A_CELL)  # a heap in one place is no scatter
            deepest[other] = max(deepest[other], depth[cell])
    volume = 9 * (2 * limits.spread + 1) / (2 * WIDE + 1) ** 2
    expected = np.zeros(side * side)
    for cell in range(side * side):
        if count[cell] >= _FEWEST_SCATTERED:
            expected[cell] = volume * count[cell] / max(deepest[cell], 2 * limits.under_rough)
    return expected
