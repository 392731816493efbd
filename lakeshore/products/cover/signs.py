"""Measures the signs that tell wetland and shrubs from other plants. Lengths are metres, and so cells."""

from typing import NamedTuple

import numpy as np

from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.distances import distance_to
from lakeshore.kernels.means import filled, mean_around, ratio_around, share_around
from lakeshore.kernels.morphology import (
    any_around,
    enlarged,
    highest_around,
    lowest_around,
    opened,
    shrunk,
    with_gaps_closed,
)
from lakeshore.kernels.selection import NONE, either, only
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import LOW
from lakeshore.products.cover.water import open_water

TALLEST_HERB, STEEPEST = 4.0, 0.025  # and the slope of the steepest wetland
EVEN_GROUND = 0.25  # the range of the terrain in a block
LIFTED = 0.4  # the terrain lies in the plants, if it is so far above the lowest echoes around
ROUGH, ROUGH_SHARE = 0.06, 0.4  # and this share of the cells is so far from the mean of the next ones
CAR_ECHOES, BESIDE_CAR = 3, 0.2  # a cell of a car stops so many pulses, and this share around it is bare
WIDEST_GAP, WIDEST_SHRUB, STAND = 3, 8, 12  # radii: between the stems of a stand, of a shrub, and of a stand
ON_SHORE = 0.25  # is added to the extent beside open water, where a fringe is enough
THIN_STAND = 0.5  # the share of its echoes on herbs, under which a stand's shrubs show by their density
NEAREST_WATER, FARTHEST_BUILDING = 50, 50  # that are looked for
_CROWN = 6.0  # a tree counts as no higher, so that it does not widen in a mean
_DRY_LAND = 2.0  # stands for the height above the water, where that is unknown
_GLADE = 4  # by which a stand may reach in between trees


class Signs(NamedTuple):
    """What the scores of each cell rest on."""

    top: Array  # the height of the plants, with narrow gaps closed
    stands_out: Array  # by how much that exceeds the herbs around
    denser: Array  # the same for the share of tall echoes, in a thin stand
    stems: Array  # the share of the next cells that lie between herbs
    extent: Array  # the same for the land far around
    widest_extent: Array  # the greatest nearby
    variation: Array  # of the stand's height, as a share of it
    closure: Array  # the share of the stand's echoes that are on herbs
    slope: Array
    above_water: Array  # or above the lowest land around
    from_buildings: Array


def measure_signs(cells: CoverCells, water: Array, built: Array) -> Signs:
    """Measure the signs, given the water and the buildings."""
    floor = _floor(cells)
    ground = only(opened(floor, 1), np.isfinite(floor))
    slope = _smoothly_enlarged(_slope(ground))
    above_floor = cells.surface - enlarged(ground, BLOCK)
    is_lifted = (above_floor > cells.height + LIFTED) & (slope < STEEPEST) & _is_rough(cells.bottom)
    measured = only(either(is_lifted, above_floor, cells.height), ~built)
    height = filled(filled(measured, 1), 2)
    top = lowest_around(highest_around(height, 1), 1)

    land = cells.seen & ~water & ~built & ~(top > TALLEST_HERB)
    herb = land & (measured > LOW) & ~_on_cars(cells)
    between = with_gaps_closed(herb, WIDEST_GAP)
    in_stand = between & land
    inside = ~any_around(land & ~between, 1) & any_around(in_stand, 1)
    of_stand = only(mean_around(only(height, herb), 2), inside)
    mean = only(mean_around(np.minimum(height, _CROWN), 1), ~(water | built))
    on_herbs = either(is_lifted, cells.echoes, cells.raised)
    above_water = filled(ground, 1) - lowest_around(floor, NEAREST_WATER // BLOCK)
    if cells.normalised:  # only the land near open water is known to be low
        near_water = any_around(shrunk(np.logical_or, open_water(water), BLOCK), NEAREST_WATER // BLOCK - 1)
        above_water = only(above_water, near_water, _DRY_LAND)
    return Signs(
        top=top,
        stands_out=mean - opened(of_stand, WIDEST_SHRUB),
        denser=_denser(cells, np.isfinite(of_stand)),
        stems=ratio_around(between, cells.flown, 1),
        extent=(extent := _extent(in_stand, land, cells.seen & ~water, water)),
        widest_extent=highest_around(extent, STAND),
        variation=_variation(mean, of_stand),
        closure=ratio_around(on_herbs * in_stand, cells.echoes * in_stand, STAND),
        slope=slope,
        above_water=_smoothly_enlarged(above_water),
        from_buildings=distance_to(built, FARTHEST_BUILDING),
    )


def _floor(cells: CoverCells) -> Array:
    """The lowest ground of each block.

    Where the terrain is uneven it may lie in closed reed, and the lowest echo is nearer to the truth. Where
    it is even, an echo under it is noise.
    """
    lowest, highest = (shrunk(extreme, cells.ground, BLOCK) for extreme in (np.fmin, np.fmax))
    return np.where(highest - lowest < EVEN_GROUND, lowest, shrunk(np.fmin, cells.bottom, BLOCK))


def _is_rough(bottom: Array) -> Array:
    """Mark where even the lowest echoes are too uneven to be bare ground."""
    return ratio_around(np.abs(bottom - mean_around(bottom, 1)) > ROUGH, np.isfinite(bottom), 3) > ROUGH_SHARE


def _on_cars(cells: CoverCells) -> Array:
    """A pulse enters herbs or passes between them, but none gets through a car."""
    sampled = cells.echoes >= CAR_ECHOES
    closed = sampled & (cells.raised == cells.echoes) & (cells.tall == 0)
    return any_around(closed & (share_around(sampled & cells.bare, 2) > BESIDE_CAR), 1)


def _extent(in_stand: Array, treeless: Array, land: Array, water: Array) -> Array:
    """The stand's share of the treeless land. That of all land counts too, or any glade would be a stand."""
    of_all = highest_around(ratio_around(in_stand, land, STAND), _GLADE)
    on_shore = np.float32(ON_SHORE) * any_around(open_water(water), STAND)
    return np.minimum(ratio_around(in_stand, treeless, STAND), of_all) + on_shore


def _denser(cells: CoverCells, inside: Array) -> Array:
    def of_stand(share: Array) -> Array:
        return opened(only(share, inside), WIDEST_SHRUB)

    is_thin = of_stand(ratio_around(cells.raised, cells.echoes, 2)) < THIN_STAND
    return (
        ratio_around(cells.tall, cells.echoes, 1) - of_stand(ratio_around(cells.tall, cells.echoes, 2))
    ) * is_thin


def _variation(mean: Array, of_stand: Array) -> Array:
    """How much a stand's height varies, as a share of that height.

    It is taken from the most even window nearby, so that the border of two crops does not count.
    """
    usual, radius = mean_around(of_stand, STAND // 2), STAND // 2
    return lowest_around(mean_around(np.abs(mean - usual) + 0 * of_stand, radius) / usual, STAND)


def _slope(ground: Array) -> Array:
    """The slope of each block, on its gentler side. So neither a bank nor a step between strips counts."""
    padded, rises = np.pad(ground, 2, constant_values=NONE), []
    for before, after in ((padded[:-4, 2:-2], padded[4:, 2:-2]), (padded[2:-2, :-4], padded[2:-2, 4:])):
        rises.append(np.nan_to_num(np.fmin(np.abs(ground - before), np.abs(after - ground))))
    return filled(np.hypot(*rises) / (2 * BLOCK) + 0 * ground, 1)


def _smoothly_enlarged(blocks: Array) -> Array:
    return share_around(enlarged(np.nan_to_num(blocks), BLOCK), BLOCK // 2)
