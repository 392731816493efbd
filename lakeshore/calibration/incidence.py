"""Corrects reflectance for the incidence angle on ground and roofs that are not level.

An echo is first calibrated as if it came from a level surface, which is all that can be said of foliage.
Where one strip's echoes in a cell lie on a plane, that plane's normal takes the place of the vertical.
"""

import numpy as np

from lakeshore.calibration.radar_equation import BEAM_STEPS
from lakeshore.grid.points import STEPS
from lakeshore.grid.strips import Heights, Passes
from lakeshore.grid.tiles import BLOCK
from lakeshore.io.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS
from lakeshore.kernels.beams import bin_planes
from lakeshore.kernels.compiling import Array

CELL = 5  # metres
FEWEST_POINTS = 8
ROUGHEST = 0.1  # metres; the standard deviation about the plane
TALLEST = 8.0  # metres between a cell's echoes, beyond which they are from foliage or a cliff
NARROWEST = 0.5  # metres; points on one scan line fix no plane
GRAZING = 0.2  # the cosine below which no surface is Lambertian enough to correct further


def tilt_factor(east: Array, north: Array, rise_east: Array | float, rise_north: Array | float) -> Array:
    """The cosine of incidence on a level surface, divided by that on a tilted plane.

    `east` and `north` are components of the unit vector to the sensor, and the rises are the plane's slopes.
    """
    up = np.sqrt(np.maximum(1 - east**2 - north**2, 0))
    cosine = (up - east * rise_east - north * rise_north) / np.sqrt(1 + rise_east**2 + rise_north**2)
    return up / np.maximum(cosine, GRAZING)


def correct_for_tilt(passes: Passes, heights: Heights) -> None:
    """Correct, in place, the reflectance of the points that lie on a plane with their strip in their cell."""
    points, cells = passes.points, BLOCK // CELL
    side = heights.lowest.shape[1] // cells
    by_cell = (len(passes), cells, side, cells, side)
    lowest = heights.lowest.reshape(by_cell).min((2, 4))
    highest = heights.highest.reshape(by_cell).max((2, 4))
    bins = passes.bins(cells)
    low = np.flatnonzero((highest.astype(np.int64) - lowest <= TALLEST * STEPS).ravel()[bins])
    bins, (x, y, z) = bins[low], (points[axis][low] for axis in "xyz")
    planes = bin_planes(bins, x, y, z, len(passes) * cells**2, CELL * STEPS, STEPS // 1000)
    count, rise_east, rise_north, roughness, width = planes.T
    planar = (count >= FEWEST_POINTS) & (roughness <= ROUGHEST * STEPS) & (width >= NARROWEST * STEPS)
    usable = planar[bins] & (points["reflectance"][low] != NO_REFLECTANCE)
    chosen, bins = low[usable], bins[usable]
    east, north = (points[name][chosen] / BEAM_STEPS for name in ("beam_east", "beam_north"))
    factor = tilt_factor(east, north, rise_east[bins], rise_north[bins])
    points["reflectance"][chosen] = np.rint(
        np.minimum(points["reflectance"][chosen] * factor, REFLECTANCE_STEPS)
    )
