"""Finds the places that are poor in echoes, and tells which of them are water.

The others are shadows of something tall, dark roofs or asphalt, and notches that were cut from a file.
Lengths are in metres, and so in cells.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import ratio_around, share_around
from lakeshore.kernels.morphology import (
    all_around,
    any_around,
    enlarged,
    highest_around,
    lowest_around,
    opened,
    shrunk,
)
from lakeshore.kernels.selection import only
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import TALL
from lakeshore.products.cover.regions import Regions

# The radius of the smallest void, by the share of the cells with an echo on the land nearby.
SMALLEST = {0: 0.98, 1: 0.85, 2: 0.45, 4: 0.15, 10: 0.0}
DENSE = 6  # pulses in a cell of that land, for a void of a single cell
POOR, SCATTERED = 0.15, 0.34  # a void has under this share of the land's pulses, and of cells with an echo
WITHIN = 0.75  # this share of its window was flown, since the edge of a survey is ragged
LONE = 0.4  # the same share around a lone echo
_NEARBY, _FAR = 3, 10  # blocks, within which that land is sought
SHADOW = 0.6  # an object hides the ground up to this share of its height: a beam 30° off nadir
WIDE = 2  # the radius of a void that is water without lying low
BANK, _BEHIND = 0.25, 5  # a void lies low if its edge is this far under the ground so many cells behind
LOW_EDGE, ROOF_EDGE = 0.3, 0.6  # shares of a void's edge that make it water, and a roof
FEWEST_LOW = 5  # cells of that edge
STRAIGHT, CUT_EDGE = 6, 0.6  # a cut runs along a row or a column this far either way, for this share
LEVEL_EDGE = 0.5  # the ground along a shore without banks varies by no more


class Voids(NamedTuple):
    water: Array
    cut: Array
    low: Array  # the cells at the foot of a bank or a quay


def find_voids(cells: CoverCells) -> Voids:
    """Mark the voids, and judge each by its edge."""
    void = _poor_in_echoes(cells)
    if not void.any():
        return Voids(void, void, void)
    regions = Regions(void)
    ring = regions.ring(1)

    def on_edge(marked: Array) -> Array:
        return regions.count(marked & cells.seen, ring)

    edge, at_ground = on_edge(cells.seen), cells.tall < cells.echoes
    banks = only(cells.ground, ~void)
    low = cells.bottom < -opened(-banks, _BEHIND) - BANK  # on a slope alone, nothing is low
    lies_low = on_edge(low) > np.maximum(LOW_EDGE * on_edge(at_ground | low), FEWEST_LOW)
    on_roof = on_edge(~at_ground & (cells.split == 0) & ~low) > ROOF_EDGE * edge
    # A cell that is partly on a quay has few echoes too.
    quay = cells.seen & ~low & any_around(cells.seen & ~void, 1)
    if not (wide := all_around(void, WIDE)).any():
        return Voids(regions.cells(lies_low & ~on_roof) & ~quay, wide, low)
    in_the_open = regions.count(wide & ~_may_be_hidden(cells.height)) > 0
    is_cut = ~lies_low & (regions.count(~cells.flown, ring) > 0) & (regions.count(wide) > 0)
    is_cut &= regions.count(wide & cells.seen) == 0
    if is_cut[1:].any():
        ground = only(cells.ground, (ring > 0) & at_ground)
        steps = highest_around(ground, BLOCK) - lowest_around(ground, BLOCK) > LEVEL_EDGE
        is_cut &= np.maximum(on_edge(_straight(void)), on_edge(steps)) > CUT_EDGE * edge
    water = (lies_low | in_the_open) & ~on_roof & ~is_cut
    return Voids(regions.cells(water) & ~quay, regions.cells(is_cut) & ~cells.seen, low)


def lone_echoes(cells: CoverCells) -> Array:
    """Mark the low echoes with far fewer around them than the land has, and fewer than any sharp edge."""
    occupied = _most_around(cells.seen, cells.flown, _FAR)
    return cells.bare & (ratio_around(cells.seen, cells.flown, 2 * WIDE) < LONE * occupied)


def _most_around(values: Array, flown: Array, reach: int) -> Array:
    """The highest mean for a flown cell among the blocks within `reach`."""
    total, area = (shrunk(np.add, raster.astype(np.float32), BLOCK) for raster in (values, flown))
    return enlarged(highest_around(total / np.maximum(area, BLOCK**2 / 2), reach), BLOCK)


def _poor_in_echoes(cells: CoverCells) -> Array:
    """Mark the windows that have far fewer echoes than the land nearby."""
    pulses, flown = (cells.echoes - cells.split).astype(np.float32), cells.flown.astype(np.float32)
    usual, occupied = (_most_around(values, flown, _NEARBY) for values in (pulses, cells.seen))
    may_be_void = cells.flown & (~cells.seen | (cells.bare & (pulses < np.maximum(2 * POOR * usual, 2))))
    void, unserved = np.zeros_like(cells.flown), cells.flown.copy()
    for radius, least in SMALLEST.items():
        served = cells.flown & (occupied >= least) & (usual >= (0 if radius else DENSE))
        if radius > WIDE and not unserved.any():
            break
        found = served & (share_around(cells.flown & ~may_be_void, radius) < POOR / 2)
        if found.any():
            area = share_around(flown, radius)
            found &= area > WITHIN
            found &= share_around(pulses, radius) <= POOR * usual * area
            found &= share_around(cells.seen, radius) <= SCATTERED * area
        void, unserved = void | any_around(found, radius), unserved & ~served
    return void & may_be_void


def _may_be_hidden(height: Array) -> Array:
    """Mark the cells near enough to something tall to lie in its shadow."""
    hidden, highest, reach = np.zeros(height.shape, bool), only(height, height > TALL), 0
    for distance in (3, 5, 8, 12, 18, 27):
        highest, reach = highest_around(highest, distance - reach), distance
        hidden |= SHADOW * highest >= distance
    return hidden


def _straight(void: Array) -> Array:
    """Mark the cells beside a void whose edge follows a row or a column."""
    straight = np.zeros_like(void)
    for axis in (0, 1):
        along = [np.roll(void, step, axis) for step in range(-STRAIGHT, STRAIGHT + 1)]
        inside, outside = np.logical_and.reduce(along), ~np.logical_or.reduce(along)
        straight |= any_around(inside, 2) & any_around(outside, 1)
    return straight
