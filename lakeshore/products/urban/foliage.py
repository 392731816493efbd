"""Finds foliage by a rule that needs no training: it is rough, and lets pulses through. Lengths are metres.

Neither sign is enough. Glass and the edges of roofs split pulses, but are flat. A cluttered roof is rough,
but stops them. Roughness is measured on the top surface alone. Both are averaged only between cells of a like
height, so that a crown does not spread to the roof beside it.
"""

import numpy as np

from lakeshore.grid.points import STEPS, Columns
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around, highest_around, lowest_around, sum_around
from lakeshore.kernels.tops import mean_at_level, plane_scatter, top_moments
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS

TOP_LAYER = 1.0  # the depth under a cell's highest echo that counts as its top surface
SMOOTHEST, ROUGHEST = 0.02, 0.3  # the noise of ranging, and where roughness stops telling more
LIKE_HEIGHT, RADIUS, ROUNDS = 2.0, 3, 2  # of the averaging; the radius is in cells
# However many pulses pass, no clipped hedge is flatter than the first, and no crown than the second.
FLATTEST_HEDGE, FLATTEST_CROWN, TALLEST_HEDGE = 0.04, 0.08, 4.0
SPLIT_WEIGHT, MOST_SPLIT = 4.0, 0.5  # the roughness that foliage needs falls by exp(weight × share)
FACADE, FACADE_FACTOR = 2, 2.0  # within these cells under a roof's edge it needs so many times more
SOLID, SOLID_SHARE = 2, 0.6  # foliage lies near a window of this radius that it fills, as no wire does
_STEPS = 10_000  # in which the averages are taken, as integers


def measure_tops(
    points: Columns, heights: Array, ndsm: Array, split: Array, least_height: float
) -> tuple[Array, Array]:
    """Return each cell's roughness and share of split echoes, averaged with neighbours of like height.

    Both are NaN in cells no higher than `least_height`.
    """
    raised = np.where(ndsm > least_height, ndsm, np.float32(np.nan))
    floor = np.maximum(raised - np.float32(TOP_LAYER), np.float32(least_height))
    moments = top_moments(points["x"], points["y"], points["z"], heights, floor, CELL_STEPS, STEPS)
    # The flattest window that holds a cell, so that a ridge or an edge takes the plane on one side of it.
    scatter = lowest_around(plane_scatter(*moments, CELL), 1)
    logarithm = np.log(np.maximum(np.fmin(scatter, ROUGHEST), SMOOTHEST), dtype=float)
    values = np.rint(np.stack([logarithm, split]) * _STEPS).astype(np.int32)
    for _ in range(ROUNDS):
        values = mean_at_level(raised, values, RADIUS, LIKE_HEIGHT)
    logarithm, split = values / _STEPS + raised * 0
    return np.exp(logarithm).astype(np.float32), split.astype(np.float32)


def find_foliage(ndsm: Array, roughness: Array, split: Array, threshold: float) -> Array:
    """Mark the cells that are foliage. Each depends on the cells within 7 of it.

    `threshold` is the roughness that foliage needs where it splits no pulse.
    """
    seen = np.isfinite(ndsm)
    evidence = roughness * np.exp(SPLIT_WEIGHT * np.minimum(split, MOST_SPLIT), dtype=float)
    evidence *= roughness > np.where(ndsm > TALLEST_HEDGE, FLATTEST_CROWN, FLATTEST_HEDGE)
    roofs = np.where(evidence <= threshold, ndsm, np.float32(np.nan))
    under_eaves = highest_around(roofs, FACADE) > ndsm
    foliage = evidence > np.where(under_eaves, FACADE_FACTOR * threshold, threshold)
    solid = foliage & (sum_around(foliage, SOLID) >= SOLID_SHARE * sum_around(seen, SOLID))
    foliage &= any_around(solid, SOLID)
    return foliage | (~seen & (2 * sum_around(foliage, 1) > sum_around(seen, 1)))
