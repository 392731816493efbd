"""Tells trees, alive or dead, from lawns, soil and roads, cell by cell on the coarse grid.

A crown is shaded in every direction, has a shadow beside it, and is no wider than a crown. Open ground is
evenly lit over a greater width. Where there is lidar, its canopy decides instead.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import mean_around, ratio_around
from lakeshore.kernels.morphology import any_around, lowest_around
from lakeshore.products.forest.layers import BARE, DARK, FOREST, LEAFLESS, LOW, SMOOTH
from lakeshore.products.forest.photographs import NIR, PAPER_LEVEL, RED, ndvi
from lakeshore.products.forest.settings import ForestSettings

CANOPY_SHARE = 0.25  # of a cell, which the lidar must find tall
_CROWN = 5.0  # metres from the middle of a large crown to its rim
_SPREAD = 12.0  # metres that open ground is followed between trees
_EVEN_SHARE = 0.8  # of a crown's width, which is evenly lit on open ground
_WEAK = 1.6  # times the least shading, which the edge of a shadow gives the ground beside it
_ALIKE = 0.2  # the distance between logarithms of red and infrared, within which ground has one colour
_SHADOW = 0.8  # of a crown's infrared, under which a cell near it falls
_OPEN_SHARE = 0.3  # of a segment, or around a cell that is not green; with more open ground, it is ground too
_PALE_SHARE = 0.4  # of the surroundings; where more is not green, that is too wide for a crown


def classify_cells(
    bands: Array,
    shading: Array,
    canopy: Array,
    segment_mean: Callable[[Array], Array],
    settings: ForestSettings,
    green: float,
    cell: float,
) -> Array:
    """Give each cell its class of `layers.STANDS`. `bands` are levelled, and `cell` is in metres."""
    crown, nir = max(round(_CROWN / cell), 1), bands[NIR]
    dark = segment_mean(nir) < settings.dark * PAPER_LEVEL
    lit = nir >= settings.dark * PAPER_LEVEL
    pale = lit & ~(ndvi(bands) >= green)

    even = lit & (shading < settings.roughness)
    ground = even & any_around(mean_around(np.where(np.isnan(nir), np.nan, even), crown) > _EVEN_SHARE, crown)
    ground |= segment_mean(ground) > _OPEN_SHARE
    ground = _spread(ground, lit & (shading < _WEAK * settings.roughness), bands, round(_SPREAD / cell) + 1)
    ground = _spread(ground, lit, bands, 1)
    ground |= even & ~(lowest_around(nir, crown + 1) < _SHADOW * nir) & any_around(ground, crown)
    wide = any_around(mean_around(pale, 2 * crown) > _PALE_SHARE, crown)
    bare = pale & (ground | wide | (mean_around(ground, crown) > _OPEN_SHARE))

    by_image = np.isnan(canopy)
    tests = {
        DARK: dark & ~lit,
        LOW: canopy < CANOPY_SHARE,
        BARE: by_image & bare,
        SMOOTH: by_image & ground,
        LEAFLESS: any_around(pale & ~(by_image & bare), 1),
    }
    return np.select(list(tests.values()), list(tests), FOREST)


def _spread(ground: Array, allowed: Array, bands: Array, steps: int) -> Array:
    """Extend the ground by so many cells, over the `allowed` ones that have its colour nearby."""
    distance = np.zeros(ground.shape, np.float32)
    for band in np.nan_to_num(np.log(np.maximum(bands[[RED, NIR]], 0) + PAPER_LEVEL / 10)):
        distance += (band - ratio_around(band * ground, ground, steps + 1)) ** 2
    return ndimage.binary_dilation(ground, iterations=steps, mask=allowed & (distance < _ALIKE**2))
