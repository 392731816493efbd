"""Finds which echoes are of buildings and wires, more finely than the cover's cells of 2 m can say.

The canopy and the classes of the points both use this. Rasters are north-up, and heights are in metres.
"""

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import (
    all_around,
    any_around,
    enlarged,
    highest_around,
    lowest_around,
    sum_around,
)
from lakeshore.kernels.selection import NONE, either, only
from lakeshore.products.cover import layers
from lakeshore.products.cover.echoes import SOLID
from lakeshore.products.cover.layers import BUILDING, OPEN_LAND, TALL, TREES
from lakeshore.products.terrain.layers import DRAFT, NDSM

INPUTS = (
    *(NDSM, DRAFT, layers.CLASSES, layers.LABEL, layers.SURFACE, layers.BOTTOM),
    *(layers.ECHOES, layers.TALL_ECHOES, layers.SPLIT_ECHOES),
)
REACH = 12  # metres from which a cell of the INPUTS may count
REVISION = 1  # raise it when the same input would give other values

FEW_SPLIT = 0.25  # the share of a roof's echoes after which the pulse may go on
STEEPEST, THICKNESS = 2.0, 0.5  # a roof's echoes span its rise across the cell, and this much more
FEWEST_CELLS = 4  # of the 9 in a window, that are such a roof
OVERHANG, STEP = 2, 0.5  # a roof is followed under crowns for so many cells, while it steps by less
CHIMNEY, ON_ROOF = 1.5, 0.3  # above the roofs around, and above a cell's own
CROWN, EAVES = 2, 3  # radii in cells of 0.5 m: of the smallest crown, and of the rim in which walls stand
_FINE = NDSM.cells(layers.CELL)


def building_tops(rasters: Rasters) -> Array:
    """The elevation up to which each 0.5 m cell's echoes are of a building or a bridge, or NaN."""
    mapped = enlarged(rasters[layers.CLASSES.name] == BUILDING, round(layers.MAP_CELL / layers.CELL))
    label, heights = rasters[layers.LABEL.name], rasters[NDSM.name]
    labelled = (label == BUILDING) | (label == OPEN_LAND)
    if not (mapped.any() or labelled.any()):
        return np.full(heights.shape, NONE)
    highest = heights + rasters[DRAFT.name]
    roofs = only(_roofs(rasters, mapped), label != TREES)
    roofs = enlarged(either(labelled, rasters[layers.SURFACE.name], roofs), _FINE)
    tops = highest_around(roofs, _FINE) + np.float32(ON_ROOF)

    # What is left beside a roof is a wall, a balcony or the eaves, unless it is wide enough for a crown.
    left = (heights > TALL) & ~(highest <= tops)
    wide = all_around(left | (np.isnan(heights) & any_around(left, 1)), CROWN)
    plants = any_around(wide, CROWN + 1) | enlarged(label == TREES, _FINE)
    attached = left & ~plants & (highest < highest_around(roofs, EAVES) + CHIMNEY)
    tops = only(tops, ~enlarged(label == TREES, _FINE))
    return either(attached, highest + np.float32(ON_ROOF), tops)


def _roofs(rasters: Rasters, mapped: Array) -> Array:
    """The elevation of the roof in each cell of 1 m. `mapped` marks the buildings of the cover."""
    top, bottom = rasters[layers.SURFACE.name], rasters[layers.BOTTOM.name]
    tall = rasters[layers.TALL_ECHOES.name]
    unsplit = rasters[layers.SPLIT_ECHOES.name] < FEW_SPLIT * tall
    closed = (tall == rasters[layers.ECHOES.name]) & (tall > 0)
    thin = top - bottom < np.minimum(_rise(only(bottom, closed)), STEEPEST) + THICKNESS
    sure = mapped & closed & thin & unsplit
    sure &= sum_around(sure, 1) >= FEWEST_CELLS
    roofs, floors = only(top, sure), only(bottom, sure)
    for _ in range(OVERHANG):
        highest, lowest = highest_around(floors, 1), lowest_around(floors, 1)
        under = np.isnan(roofs) & closed & (bottom < highest + STEP) & (bottom > lowest - STEP)
        roofs = either(under, np.minimum(top, np.maximum(bottom, highest) + ON_ROOF), roofs)
        floors = either(under, bottom, floors)
    # Near the rim of a mapped building, a cell that pulses have entered deeply may be a hedge.
    inside = all_around(mapped, 2) | (all_around(mapped, 1) & (top - bottom < SOLID))
    inside &= unsplit & ~(top > highest_around(roofs, 2) + CHIMNEY)
    return either(inside, top, roofs)


def _rise(surface: Array) -> Array:
    """By how much a surface rises across a cell, from corner to corner. Each axis takes its gentler side."""
    padded = np.pad(surface, 1, constant_values=NONE)
    sides = (padded[1:-1, :-2], padded[1:-1, 2:]), (padded[:-2, 1:-1], padded[2:, 1:-1])
    across, down = (np.fmin(np.abs(one - surface), np.abs(other - surface)) for one, other in sides)
    return np.nan_to_num(across) + np.nan_to_num(down)


def wire_cells(rasters: Rasters) -> Array:
    """Mark the 0.5 m cells whose tall echoes the cover has found to be of a power line."""
    return enlarged(np.isnan(rasters[layers.SURFACE.name]), _FINE) & (rasters[NDSM.name] > TALL)
