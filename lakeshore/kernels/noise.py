"""The noise filter: finds for each cell the floor under which, and the ceiling over which, echoes are noise.

It reads only which voxels are occupied. Heights are levels, and distances are cells. The outermost REACH
cells of the square serve as context, and their own results do not hold.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.voxels import Voxels, any_between, count_between, first_from

NO_FLOOR, NO_CEILING = -(1 << 30), 1 << 30
_NEAR, _RING, _WIDE, _CLOUD = 2, 3, 5, 9  # the cells around one that each test looks at
REACH = 16  # the surface looks 4 cells around, the floor 4 further, the scatter 5, and the ceiling 2


class NoiseLimits(NamedTuple):
    """The filter's thresholds. Heights are in levels."""

    tolerance: int  # voxels this close in height belong to one surface
    under_bare: int  # the depth from which a lone echo under a bare, smooth surface is noise
    under_plants: int  # the same under a smooth surface with plants on it
    under_rough: int  # the same under anything else, such as a closed canopy
    under_sparse: int  # the least of these depths times the occupied spots of a cell, in a sparse survey
    fellows: int  # nearby cells with an echo at the same depth, which make it credible
    spread: int  # how far up and down an echo's neighbours are counted
    fewest: int  # voxels, the echo's own among them, that make an object
    least_gap: int  # above the objects nearby, from which a lone echo is noise in a dense survey
    sparse_gap: int  # the same times the occupied spots of a cell, in a sparse survey
    scatter_gap: int  # the same where echoes are scattered under the ground too
    cloud_gap: int  # of empty air, above which even a cluster is noise


def floors_and_ceilings(voxels: Voxels, limits: NoiseLimits) -> tuple[Array, Array]:
    """The lowest and the highest level of each cell that is not noise.

    A cell without noise on that side has NO_FLOOR or NO_CEILING. Rows run north.
    """
    side, starts, levels, spots = voxels
    surface = _lowest_surface(side, starts, levels, limits.tolerance)
    surface = _over_groups(side, starts, levels, surface, limits)
    floor, under, depth = _floors(side, starts, levels, spots, surface, np.zeros(side * side), limits)
    scatter = _scatter(side, under, depth, limits)
    if scatter.any():
        floor = np.maximum(floor, _floors(side, starts, levels, spots, surface, scatter, limits)[0])
    ceiling = _ceilings(side, starts, levels, spots, scatter, limits)
    ceiling = np.minimum(ceiling, _cloud_bases(side, starts, levels, surface, limits))
    _limit_far_from_surfaces(side, starts, levels, surface, floor, ceiling, limits)
    return floor.reshape(side, side), ceiling.reshape(side, side)


@inlined
def _around(cell: int, side: int, reach: int, number: int) -> int:
    """Cell `number` of the square that reaches `reach` cells around `cell`."""
    return cell + (number // (2 * reach + 1) - reach) * side + number % (2 * reach + 1) - reach


@inlined
def _has_room(cell: int, side: int, reach: int) -> bool:
    return reach <= cell % side < side - reach and reach <= cell // side < side - reach


@kernel
def _lowest_surface(side: int, starts: Array, levels: Array, tolerance: int) -> Array:
    """The lowest level of each cell that most of the adjacent cells with echoes share, or NO_CEILING."""
    surface = np.full(side * side, NO_CEILING, np.int32)
    for cell in range(side * side):
        if starts[cell] == starts[cell + 1] or not _has_room(cell, side, 1):
            continue
        occupied = 0
        for number in range(9):
            other = _around(cell, side, 1, number)
            occupied += starts[other] < starts[other + 1]
        needed = max(3, 2 * occupied // 3)  # with the cell itself
        for i in range(starts[cell], starts[cell + 1]):
            shared = 0
            for number in range(9):
                other = _around(cell, side, 1, number)
                shared += any_between(starts, levels, other, levels[i] - tolerance, levels[i] + tolerance)
                if shared >= needed or shared + 8 - number < needed:
                    break
            if shared >= needed:
                surface[cell] = levels[i]
                break
    return surface


@kernel
def _over_groups(side: int, starts: Array, levels: Array, surface: Array, limits: NoiseLimits) -> Array:
    """Correct the surface where a group of false echoes was taken for it.

    Such a cell lies deep under an even ring of cells. Unlike a yard, it has an echo at their level too.
    """
    result = surface.copy()
    for cell in range(side * side):
        if surface[cell] == NO_CEILING or not _has_room(cell, side, _RING):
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
def _floors(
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
        if not _has_room(cell, side, _WIDE):
            continue
        lowest = NO_CEILING
        for number in range((2 * _NEAR + 1) ** 2):
            lowest = min(lowest, surface[_around(cell, side, _NEAR, number)])
        above = surface[cell] if scatter[cell] and surface[cell] < NO_CEILING else lowest
        if lowest == NO_CEILING or levels[first] > above - limits.under_bare:
            continue
        least = _least_depth(side, starts, levels, surface, cell, limits)
        rough, sparse = least == limits.under_rough, limits.under_sparse // _usual_spots(side, spots, cell)
        tolerance = limits.tolerance // 2 if scatter[cell] else limits.tolerance
        if scatter[cell]:
            least, rough = limits.under_plants if rough else limits.under_bare, False
        elif _is_beside(side, surface, cell, lowest + 2 * limits.under_rough):
            least = 2 * limits.under_rough  # it may be the floor of a light well
        for i in range(first, first_from(levels, first, end, above - max(least, sparse) + 1)):
            if rough:
                if not _is_alone(side, starts, levels, cell, levels[i], limits):
                    break
            elif _has_fellows(side, starts, levels, surface, cell, levels[i], lowest, tolerance, limits):
                break
            floor[cell], under[cell], depth[cell] = levels[i] + 1, i + 1 - first, lowest - levels[first]
    return floor, under, depth


@inlined
def _is_beside(side: int, surface: Array, cell: int, level: int) -> bool:
    """Whether the lowest surface of a cell, or of an adjacent one, lies above a level."""
    found = False
    for number in range(9):
        found |= level < surface[_around(cell, side, 1, number)] < NO_CEILING
    return found


@kernel
def _least_depth(
    side: int, starts: Array, levels: Array, surface: Array, cell: int, limits: NoiseLimits
) -> int:
    """How far under the surface around a cell an echo must lie to be noise.

    No pulse passes bare ground. A few do pass reed, and a closed canopy, whose underside is ragged.
    """
    known = smooth = bare = ragged = 0
    for number in range((2 * _NEAR + 1) ** 2):
        other = _around(cell, side, _NEAR, number)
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
    if known < 6 or 3 * smooth < known or 5 * ragged > 2 * known:
        return limits.under_rough
    return limits.under_bare if 2 * bare > known else limits.under_plants


@kernel
def _has_fellows(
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
    fellows = others = 0
    for number in range((2 * _NEAR + 1) ** 2):
        other = _around(cell, side, _NEAR, number)
        level_with = any_between(starts, levels, other, level - tolerance, level + tolerance)
        fellows += level_with and other != cell
        others += not level_with and any_between(starts, levels, other, NO_FLOOR, lowest - limits.under_bare)
    if not fellows:
        return False
    extent = 0
    for number in range((2 * _WIDE - 1) ** 2):
        other = _around(cell, side, _WIDE - 1, number)
        lowest = min(lowest, surface[other])
        extent += any_between(starts, levels, other, level - limits.spread, level + limits.spread)
    if level >= lowest - tolerance:
        return True
    small_and_deep = extent <= 4 * limits.fellows and level <= lowest - limits.under_plants
    return fellows >= limits.fellows + others // 2 and not small_and_deep


@inlined
def _usual_spots(side: int, spots: Array, cell: int) -> int:
    """The mean number of spots with an echo, over a cell that has one and the adjacent ones that do."""
    occupied = seen = 0
    for number in range(9):
        other = _around(cell, side, 1, number)
        occupied, seen = occupied + (spots[other] > 0), seen + spots[other]
    return seen // occupied


@kernel
def _is_alone(side: int, starts: Array, levels: Array, cell: int, level: int, limits: NoiseLimits) -> bool:
    """Whether hardly any cell far around has an echo at about this height."""
    found = 0
    for number in range((2 * _WIDE + 1) ** 2):
        other = _around(cell, side, _WIDE, number)
        found += any_between(starts, levels, other, level - limits.spread, level + limits.spread)
    return found <= limits.fellows


@kernel
def _scatter(side: int, under: Array, depth: Array, limits: NoiseLimits) -> Array:
    """The number of false echoes to expect among an echo's neighbours, judged by those under the ground."""
    count, deepest = np.zeros(side * side, np.int32), np.zeros(side * side, np.int32)
    for cell in range(side * side):
        if not under[cell]:  # any other has room around it
            continue
        for number in range((2 * _WIDE + 1) ** 2):
            other = _around(cell, side, _WIDE, number)
            count[other] += min(under[cell], 3)  # a heap in one place is no scatter
            deepest[other] = max(deepest[other], depth[cell])
    volume = 9 * (2 * limits.spread + 1) / (2 * _WIDE + 1) ** 2
    expected = np.zeros(side * side)
    for cell in range(side * side):
        if count[cell] > 4:
            expected[cell] = volume * count[cell] / max(deepest[cell], 2 * limits.under_rough)
    return expected


@kernel
def _ceilings(
    side: int, starts: Array, levels: Array, spots: Array, scatter: Array, limits: NoiseLimits
) -> Array:
    """The level of each cell above which there are only lone echoes, far over the objects around."""
    tops = np.full(side * side, NO_FLOOR, np.int32)
    for cell in range(side * side):
        if starts[cell] == starts[cell + 1] or not _has_room(cell, side, 1):
            continue
        needed = limits.fewest + scatter[cell] + 4 * np.sqrt(scatter[cell])
        for i in range(starts[cell + 1] - 1, starts[cell] - 1, -1):
            found = 0
            for number in range(4, 13):  # its own cell first
                other = _around(cell, side, 1, number % 9)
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
        if not _has_room(cell, side, _NEAR):
            continue
        gap = min(
            max(limits.sparse_gap // _usual_spots(side, spots, cell), limits.least_gap), limits.cloud_gap
        )
        top, reach = NO_FLOOR, _NEAR
        if scatter[cell] and gap == limits.least_gap:
            gap, reach = limits.scatter_gap, 1
        elif not (spots[cell - 1] and spots[cell + 1] and spots[cell - side] and spots[cell + side]):
            gap = max(gap, 3 * limits.least_gap)  # at a survey's edge, it may be of a crown beyond
        for number in range((2 * reach + 1) ** 2):
            top = max(top, tops[_around(cell, side, reach, number)])
        if top == NO_FLOOR:
            continue
        for i in range(first_from(levels, starts[cell], starts[cell + 1], top), starts[cell + 1]):
            if levels[i] > top + gap:
                ceiling[cell] = top + gap
                break
            top = top if scatter[cell] else levels[i]  # the few echoes along a dead stem hold together
    return ceiling


@kernel
def _limit_far_from_surfaces(
    side: int, starts: Array, levels: Array, surface: Array, floor: Array, ceiling: Array, limits: NoiseLimits
) -> None:
    """Where no surface is near, as over water, judge a cell's outermost echoes by the cells far around."""
    for cell in range(side * side):
        if (
            starts[cell] == starts[cell + 1]
            or surface[cell] < NO_CEILING
            or not _has_room(cell, side, _CLOUD)
        ):
            continue
        lowest, highest = levels[starts[cell]], levels[starts[cell + 1] - 1]
        deep, high = lowest + 4 * limits.under_rough, highest - limits.cloud_gap
        occupied = as_low = as_high = 0
        for number in range((2 * _CLOUD + 1) ** 2):
            other = _around(cell, side, _CLOUD, number)
            if starts[other] < starts[other + 1]:
                occupied += 1
                as_low += levels[starts[other]] <= deep
                as_high += levels[starts[other + 1] - 1] >= high
                if min(as_low, as_high) > 1:
                    break
        if occupied > 3 * limits.fellows and as_low == 1:  # the cell itself
            floor[cell] = max(floor[cell], lowest + limits.spread)
        if occupied > 3 * limits.fellows and as_high == 1:
            ceiling[cell] = min(ceiling[cell], highest - limits.spread)


@kernel
def _cloud_bases(side: int, starts: Array, levels: Array, surface: Array, limits: NoiseLimits) -> Array:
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
        if bottom[cell] == NO_CEILING or not _has_room(cell, side, _NEAR):
            continue
        highest, low = levels[starts[cell + 1] - 1], NO_CEILING
        for number in range((2 * _NEAR + 1) ** 2):
            low = min(low, bottom[_around(cell, side, _NEAR, number)])
        if highest <= low + limits.cloud_gap:
            continue
        base[cell] = _over_empty_air(side, starts, levels, bottom, cell, low, limits.cloud_gap)
        if highest <= base[cell] or _roof_cells(side, starts, levels, surface, cell, base[cell], limits) > 1:
            base[cell] = NO_CEILING
            continue
        row, column = divmod(cell, side)
        for r in range(max(row - _CLOUD, 0), min(row + _CLOUD + 1, side)):
            for c in range(max(column - _CLOUD, 0), min(column + _CLOUD + 1, side)):
                votes[r * side + c] += 1
                nearest[r * side + c] = max(nearest[r * side + c], base[cell])
    for cell in range(side * side):
        level = nearest[cell]
        if (
            votes[cell] <= 2 * limits.fellows
            or bottom[cell] == NO_CEILING
            or levels[starts[cell + 1] - 1] <= level
        ):
            continue
        if not _has_room(cell, side, _NEAR + 1):
            continue
        rising = smooth = 0
        for number in range((2 * _NEAR + 1) ** 2):
            other = _around(cell, side, _NEAR, number)
            rising += any_between(starts, levels, other, level - limits.cloud_gap // 2, level)
            smooth += surface[other] > level and _is_smooth(side, surface, other, limits.tolerance)
        if rising < limits.fellows and smooth < 3 * limits.fellows:  # else a slope, a cliff or a tower
            base[cell] = min(base[cell], level)
    return base


@kernel
def _roof_cells(
    side: int, starts: Array, levels: Array, surface: Array, cell: int, level: int, limits: NoiseLimits
) -> int:
    """The number of cells near one whose echoes all lie in a thin surface above a level."""
    count = 0
    for number in range((2 * _NEAR + 1) ** 2):
        other = _around(cell, side, _NEAR, number)
        if level < surface[other] < NO_CEILING:
            count += levels[starts[other + 1] - 1] - levels[starts[other]] <= limits.under_bare
    return count


@kernel
def _over_empty_air(
    side: int, starts: Array, levels: Array, bottom: Array, cell: int, low: int, gap: int
) -> int:
    """The top of the lowest `gap` of air near a cell that has echoes under it all around, or NO_CEILING."""
    while low < NO_CEILING:
        reached, onward = low, NO_CEILING
        occupied = beneath = 0
        for number in range((2 * _NEAR + 1) ** 2):
            other = _around(cell, side, _NEAR, number)
            beyond = first_from(levels, starts[other], starts[other + 1], low + gap + 1)
            if beyond > starts[other]:
                reached, beneath = max(reached, levels[beyond - 1]), beneath + 1
            if beyond < starts[other + 1]:
                onward = min(onward, levels[beyond])
            occupied += bottom[other] < NO_CEILING
        if reached == low and 6 * beneath > 5 * occupied:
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


@kernel
def beyond_limits(
    x: Array, y: Array, z: Array, floor: Array, ceiling: Array, margin: int, cell: int, level: int
) -> tuple[Array, Array]:
    """The indices of the points under their cell's floor or over its ceiling, and which are over it.

    The grids begin `margin` before the points' origin. That, `cell` and `level` are in the points' units.
    """
    found, high, count = np.empty(len(x), np.int64), np.empty(len(x), np.bool_), 0
    if floor.max() > NO_FLOOR or ceiling.min() < NO_CEILING:
        per_cell = 1 / cell
        for i in range(len(x)):
            row, column = (
                np.uint32((y[i] + margin + 0.5) * per_cell),
                np.uint32((x[i] + margin + 0.5) * per_cell),
            )
            over = z[i] >= (np.int64(ceiling[row, column]) + 1) * level
            if over or z[i] < np.int64(floor[row, column]) * level:
                found[count], high[count], count = i, over, count + 1
    return found[:count].copy(), high[:count].copy()
