"""Finds the water: voids, and level surfaces with echoes that show to be water.

A surface shows that by its lone echoes, by banks all around, or by its size. Surfaces are judged in the
terrain's cells of 2 m. Heights are in metres, and radii in those cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import mean_around
from lakeshore.kernels.morphology import (
    all_around,
    any_around,
    enlarged,
    highest_around,
    lowest_around,
    shrunk,
    with_gaps_closed,
)
from lakeshore.kernels.selection import only
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import WATER
from lakeshore.products.cover.regions import Regions
from lakeshore.products.cover.voids import find_voids, lone_echoes
from lakeshore.products.terrain.ground import COARSE

FLAT, _FLAT_RADIUS = 0.15, 2  # the range of the smoothed surface in a window, which allows for waves
WAVES, STILL = 0.12, 0.03  # by which water may differ from its level, with and without lone echoes
FEWEST_ECHOES, SMALLEST_POND = 10, 40  # cells: with a lone echo, and of water without any
LONE_SHARE = 0.02  # of the cells of a lake, in a normalised survey
VAST = 50_000  # cells, which are 20 ha
BANK, SPILL = 0.2, 0.15  # above the level, and under it
_SHORE = 3  # the radius of the ring in which banks are sought
ENCLOSED, MOST_SPILL = 0.7, 0.08  # shares of that ring
DRAWDOWN = 12  # cells over which water falls towards a weir or a sluice
SHALLOWS, _DITCH = 3, 2  # metres: from water, for echoes at its level to be water too; half a wide ditch


@dataclass(frozen=True)
class _Surface:
    """What the level surfaces are found from."""

    ground: Array
    bare: Array  # the ground where nothing stands on it, or NaN
    smooth: Array  # the same, averaged
    flown: Array
    empty: Array
    overgrown: Array
    foliage: Array  # overgrown, but not by a roof
    lone: Array  # holds a lone echo, or one that is labelled as water

    @classmethod
    def of(cls, cells: CoverCells) -> "_Surface":
        def anywhere(marked: Array) -> Array:
            return shrunk(np.logical_or, marked, COARSE)

        ground, flown, overgrown = (
            cells.ground[::COARSE, ::COARSE],
            anywhere(cells.flown),
            anywhere(cells.raised > 0),
        )
        bare = only(ground, ~overgrown)
        return cls(
            ground=ground,
            bare=bare,
            smooth=mean_around(bare, 1) + 0 * bare,
            flown=flown,
            empty=flown & ~anywhere(cells.seen),
            overgrown=overgrown,
            foliage=overgrown & anywhere((cells.tall < cells.echoes) | (cells.split > 0)),
            lone=anywhere(lone_echoes(cells) | (cells.label == WATER)),
        )


def find_water(cells: CoverCells) -> tuple[Array, Array]:
    """Mark the water, and the voids that were cut from a file."""
    voids, with_echoes = find_voids(cells), _water_with_echoes(_Surface.of(cells), cells.normalised)
    water = voids.water | (cells.label == WATER) | (enlarged(with_echoes, COARSE) & cells.flown)
    if water.any():
        lowest = lowest_around(only(cells.bottom, any_around(water, 1)), 2 * SHALLOWS)
        water |= any_around(water, SHALLOWS) & cells.bare & voids.low & (cells.bottom < lowest + WAVES)
    return water, voids.cut & ~water


def open_water(water: Array) -> Array:
    """Mark the water that is wider than a ditch, or than a gap between clumps of reed."""
    return any_around(all_around(water, _DITCH), _DITCH)


def _water_with_echoes(surface: _Surface, normalised: bool) -> Array:
    """Mark the level regions that have more lone echoes than open shore, or that their banks hold."""
    (regions, vast), has_height = _level_regions(surface), np.isfinite(surface.bare)
    level, area = regions.quantile(surface.smooth, 0.5), regions.count(has_height)
    margin = regions.ring(_FLAT_RADIUS + 1)  # too near to the banks to be flat
    regions.labels += margin * (np.abs(surface.bare - level[margin]) <= 2 * STILL)

    ring = regions.ring(_SHORE) * (surface.flown & ~surface.empty & ~surface.lone)
    rise = surface.ground - level[ring]
    shore, steep = regions.count(surface.flown, ring), regions.count(rise > BANK, ring)
    closed = regions.count((rise > BANK) | (surface.foliage & ~(rise < -STILL)), ring)
    # A lawn among hedges is enclosed by plants too, but has more edge than area.
    is_pond = (np.where(area > shore, closed, steep) > ENCLOSED * shore) & (area >= SMALLEST_POND)
    is_pond &= regions.count(rise < -SPILL, ring) <= MOST_SPILL * shore
    is_pond &= regions.count(rise > 0, ring) > ENCLOSED * regions.count(np.isfinite(rise), ring)
    lone = regions.count(surface.lone & has_height)
    is_lake = lone > np.maximum(shore - closed, FEWEST_ECHOES)
    if normalised:  # a meadow is as level as the water in it
        is_lake &= lone > LONE_SHARE * area
        is_pond[:] = vast[:] = False
    if not (water := regions.cells(is_pond | is_lake)).any():
        return vast
    under = surface.bare < lowest_around(only(level[regions.labels], water), DRAWDOWN)
    return vast | ndimage.binary_dilation(water, iterations=DRAWDOWN, mask=under | surface.empty)


def _level_regions(surface: _Surface) -> tuple[Regions, Array]:
    """Of each flat, bare region, the part at the height of its lone echoes, or else its lowest part.

    Also marks the regions that are level over more than any land is.
    """
    smooth, has_height = surface.smooth, np.isfinite(surface.bare)
    flat = highest_around(smooth, _FLAT_RADIUS) - lowest_around(smooth, _FLAT_RADIUS) <= FLAT
    regions = Regions(flat & (has_height | surface.empty) & ~any_around(surface.overgrown, 1))
    has_lone = regions.count(surface.lone & has_height) >= FEWEST_ECHOES
    of_lone = regions.quantile(only(smooth, surface.lone), 0.5)
    level, tolerance = (
        np.where(has_lone, of_lone, regions.quantile(smooth, 0.2)),
        np.where(has_lone, WAVES, STILL),
    )
    near = np.abs(smooth - level[regions.labels]) <= tolerance[regions.labels]
    at_level = (regions.labels > 0) & (near | surface.empty)
    holes = with_gaps_closed(at_level, _FLAT_RADIUS) & surface.flown & ~surface.overgrown
    levels = only(level[regions.labels], at_level)  # or a hole would join a lake to the meadow above it
    holes &= ~(highest_around(levels, 2 * _FLAT_RADIUS) - lowest_around(levels, 2 * _FLAT_RADIUS) > BANK)
    is_vast = regions.count(surface.flown) > VAST
    if is_vast[1:].any():
        is_vast &= regions.quantile(smooth, 0.95) - regions.quantile(smooth, 0.05) < FLAT
    return Regions(at_level | holes), regions.cells(is_vast)
