"""Finds tree tops as local maxima of the canopy, and gives each the crown that slopes down from it.

Rasters are north-up, with cells of 0.5 m. Heights and lengths are in metres.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.crowns import (
    NO_CELL,
    higher_peaks,
    peaks_reached,
    shares_above,
    steps_uphill,
    summits_above,
)
from lakeshore.kernels.filling import fill
from lakeshore.kernels.means import share_around
from lakeshore.kernels.morphology import highest_around
from lakeshore.kernels.selection import only
from lakeshore.products.canopy.model import density_around
from lakeshore.products.terrain.layers import NDSM

CELL = NDSM.cell
HALO = 50  # the longest slope, the widest crown and two searches at its end, and the filters around those

SURROUNDINGS, CONTRAST = 5, 0.6  # the radius in cells of their mean height, and the part that is subtracted
GROWTH = 0.08  # the search radius is the spacing of the echoes, and this much more for each metre of height
WIDEST_SEARCH = 6.0
STEM, STEM_GROWTH, LEAST_FILL = 0.8, 0.04, 0.5  # so much of this circle is half as high as a top, or higher
FLAT_RADIUS, FLAT_DROP = 2.5, 1.5  # a peak's flatness is the share of this circle that is so near its height
DOME, DOME_GROWTH = 2.0, 0.2  # the radius in which peaks may be of one crown
WIDEST_CROWN = 10.0  # the radius within which a peak may be on the rim of a summit's crown
TALLER, BULGE = 2.0, 0.55  # it is, if the rise to it is less, or if this share of the rise is done halfway
FEW_PULSES, MANY_PULSES = 6.0, 9.0  # in a m²; pits are chance under the one, and real over the other
LONGEST_SLOPE = 15.0  # from the rim of a crown to its top
CROWN_BASE = 0.35  # the part of a tree's height at which its crown ends


class CrownForm(NamedTuple):
    """When a peak is only a branch of a higher one nearby."""

    least_flatness: float
    deepest_hollow: float  # between the two


CROWN_FORMS = {"narrow": CrownForm(0.6, 0.1), "broad": CrownForm(0.0, 1.0)}


class Trees(NamedTuple):
    crowns: Array  # for each cell, the flat index of its tree's top, or NO_CELL
    heights: Array  # the height of each tree in the cell of its top, and NaN elsewhere


def find_trees(canopy: Array, echoes: Array, pulses: Array, min_height: float, form: CrownForm) -> Trees:
    """Find the trees from the canopy height, each cell's highest echo or NaN, and the pulses a m²."""
    canopy, seen = only(canopy, np.isfinite(canopy), 0), np.isfinite(echoes)
    # The pits that the canopy model has filled are what parts one narrow crown from the next.
    with_pits = np.fmin(fill(np.minimum(np.maximum(echoes, 0), canopy), 10, 2), canopy)
    smooth = gaussian_filter(with_pits, 1, radius=3)
    # Without a part of its surroundings, a small tree stands out beside a tall one.
    relief = smooth - CONTRAST * share_around(share_around(smooth, SURROUNDINGS), SURROUNDINGS)
    spacing = CELL / np.sqrt(np.maximum(density_around(seen), 0.01))
    radii = np.minimum(spacing * (1 + GROWTH * canopy), WIDEST_SEARCH)
    steps = steps_uphill(relief, canopy >= CROWN_BASE * min_height, radii / CELL)

    peaks = np.flatnonzero(steps == np.arange(len(steps), dtype=np.int32))
    steps[peaks] = NO_CELL
    heights, peaks = highest_around(canopy, 1).ravel(), peaks[_has_crown(canopy, peaks)]
    steps[peaks] = tops = _summits_of_round_crowns(_outer_surface(canopy, smooth, pulses), peaks)
    steps[tops] = NO_CELL
    peaks = np.unique(tops[canopy.ravel()[tops] >= min_height])
    steps[peaks] = _tops_of_broad_crowns(smooth, peaks, form)

    crowns = peaks_reached(steps, canopy.shape[1], round(LONGEST_SLOPE / CELL))
    is_top = crowns == np.arange(len(crowns), dtype=np.int32)
    crowns[~is_top & (canopy.ravel() < CROWN_BASE * heights[crowns])] = NO_CELL
    return Trees(crowns.reshape(canopy.shape), only(heights, is_top).reshape(canopy.shape))


def _has_crown(canopy: Array, peaks: Array) -> Array:
    """Whether foliage stands around each peak. A pole, a wire or a stray branch has none."""
    heights = canopy.ravel()[peaks]
    radii = np.minimum(STEM + STEM_GROWTH * heights, WIDEST_SEARCH)
    return shares_above(canopy, peaks, heights / 2, radii / CELL) >= LEAST_FILL


def _outer_surface(canopy: Array, with_pits: Array, pulses: Array) -> Array:
    """The smoothed canopy, with its pits only where the pulses are too many to have all slipped through."""
    trust = np.clip((density_around(pulses) - FEW_PULSES) / (MANY_PULSES - FEW_PULSES), 0, 1)
    return trust * with_pits + (1 - trust) * gaussian_filter(canopy, 1, radius=3)


def _summits_of_round_crowns(canopy: Array, peaks: Array) -> Array:
    """For each peak the summit above it, if they are of one round crown, or else the peak itself.

    The rim of such a crown stands out from the ground as a small tree does from a tall one. But from a small
    tree the canopy first runs level, and then rises steeply.
    """
    summits = summits_above(canopy, peaks, round(WIDEST_CROWN / CELL))
    rows, columns = np.divmod(np.stack([peaks, summits]), canopy.shape[1])
    own, halfway = canopy.ravel()[peaks], canopy[rows.sum(axis=0) // 2, columns.sum(axis=0) // 2]
    rise = canopy.ravel()[summits] - own
    return np.where((rise < TALLER) | (halfway - own > BULGE * rise), summits, peaks)


def _tops_of_broad_crowns(canopy: Array, peaks: Array, form: CrownForm) -> Array:
    """The top that each peak belongs to. A broad crown has many peaks, and a pointed one is its own top."""
    heights = canopy.ravel()[peaks]
    around = np.full(len(peaks), FLAT_RADIUS / CELL)
    flat = shares_above(canopy, peaks, heights - FLAT_DROP, around)
    flat -= shares_above(canopy, peaks, heights + FLAT_DROP, around)
    radii = np.minimum(DOME + DOME_GROWTH * heights, WIDEST_SEARCH) * (flat >= form.least_flatness)
    return higher_peaks(canopy, peaks, radii / CELL, form.deepest_hollow)
