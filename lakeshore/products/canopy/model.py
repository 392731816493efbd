"""Makes the canopy height model from the highest echo of each 0.5 m cell.

Echoes that went deep into a crown are pits, and are left out. The rest are joined by interpolation, and keep
their heights. Every window follows the spacing of the pulses around it. Rasters are north-up.
"""

from itertools import pairwise

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import fill
from lakeshore.kernels.means import share_around
from lakeshore.kernels.morphology import all_around, any_around, highest_around, lowest_around
from lakeshore.kernels.selection import either, only
from lakeshore.products.cover import built
from lakeshore.products.terrain.layers import DRAFT, NDSM

RADII = (1, 2, 3, 5)  # cells; a place takes the smallest window that holds FEWEST_ECHOES there
FEWEST_ECHOES = 5.5
PIT = 1.0  # metres under the closed surface, from which an echo is a pit
_SAMPLED, _SHORE = 10, 5  # cells: the radius in which echoes are counted, and how far the best count holds
_REACH, _ROUNDS = 2 * RADII[-1], 2  # of the interpolation
# Metres from which an input may count: for the buildings, the pits, the interpolation and the last closing.
REACH = built.REACH + (2 * _REACH + _ROUNDS + 2) * NDSM.cell


def canopy_heights(rasters: Rasters) -> tuple[Array, Array]:
    """Return the height of the plants, and the elevation of the buildings or NaN, in cells of 0.5 m.

    `rasters` holds the INPUTS of `cover.built`. The height is 0 where no echo is near.
    """
    heights = rasters[NDSM.name]
    elevations = heights + rasters[DRAFT.name]
    radii, is_built = window_radii(np.isfinite(heights)), elevations <= built.building_tops(rasters)
    echoes = only(
        np.maximum(only(heights, ~is_built, 0), 0), np.isfinite(heights) & ~built.wire_cells(rasters)
    )
    plants = without_pits(echoes, radii)
    if not is_built.any():
        return plants, only(elevations, is_built)
    on_roof = fill(only(is_built, np.isfinite(heights)), _REACH, 0) >= 0.5
    return plants, only(fill(only(elevations, is_built), _REACH, 0), on_roof)


def density_around(values: Array) -> Array:
    """The highest mean nearby, so that the edge of a survey or a lake does not lower it."""
    return highest_around(share_around(values, _SAMPLED), _SHORE)


def window_radii(seen: Array) -> Array:
    """For each cell, the radius of the smallest window that holds enough cells with an echo."""
    share = density_around(seen)
    radii = np.full(share.shape, RADII[0], np.uint8)
    for radius, wider in pairwise(RADII):
        radii += (share * (2 * radius + 1) ** 2 < FEWEST_ECHOES) * np.uint8(wider - radius)
    return radii


def without_pits(echoes: Array, radii: Array) -> Array:
    """Interpolate between the echoes that are no pits. A hollow that a window fits into stays a gap.

    A place without any echo in twice the window is water or a shadow, and gets 0.
    """
    empty = np.isnan(echoes)
    pits, voids = np.zeros((2, *echoes.shape), bool)
    for radius in RADII:
        if (here := radii == radius).any():
            pits |= here & (echoes < _closed(echoes, radius) - PIT)
            voids |= any_around(here & all_around(empty, 2 * radius), 2 * radius)
    surface = fill(only(only(echoes, ~pits), ~voids, 0), _REACH, _ROUNDS)
    surface = only(surface, ~np.isnan(surface), 0)
    closed = _closed(surface, 1)
    return either(surface < closed - PIT, closed, surface)


def _closed(values: Array, radius: int) -> Array:
    """The lowest surface over the values that a level window can trace from above."""
    return lowest_around(highest_around(values, radius), radius)
