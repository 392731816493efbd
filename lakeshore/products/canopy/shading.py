"""Shades a surface as GDAL and QGIS do by default, with the slopes of Horn (1981)."""

import math

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.selection import either

AZIMUTH, ALTITUDE = math.radians(315), math.radians(45)  # of the light


def hillshade(surface: Array, cell: float) -> Array:
    """The light on a north-up surface, from 1 to 255 and 0 where it is NaN, without its outermost cells.

    A neighbour that is NaN counts as level with the cell.
    """
    centre, (rows, columns) = surface[1:-1, 1:-1], surface.shape
    eastward, northward = np.zeros((2, *centre.shape), np.float32)
    for down, across in ((d, a) for d in (-1, 0, 1) for a in (-1, 0, 1) if d or a):
        rise = surface[1 + down : rows - 1 + down, 1 + across : columns - 1 + across] - centre
        rise = either(np.isnan(rise), np.zeros_like(rise), rise / (8 * cell if down and across else 4 * cell))
        eastward += across * rise
        northward -= down * rise
    towards = math.sin(AZIMUTH) * eastward + math.cos(AZIMUTH) * northward
    light = (math.sin(ALTITUDE) - math.cos(ALTITUDE) * towards) / np.sqrt(1 + eastward**2 + northward**2)
    return np.rint(1 + 254 * np.maximum(light, 0)).astype(np.uint8) * np.isfinite(centre)
