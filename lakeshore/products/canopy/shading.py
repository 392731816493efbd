"""Shades a surface as GDAL and QGIS do by default, with the slopes of Horn (1981)."""

import math

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

AZIMUTH, ALTITUDE = math.radians(315), math.radians(45)  # of the light
_EASTWARD, _NORTHWARD = np.float32(math.sin(AZIMUTH)), np.float32(math.cos(AZIMUTH))
_UPWARD, _LEVEL = np.float32(math.sin(ALTITUDE)), np.float32(math.cos(ALTITUDE))


@kernel
def hillshade(surface: Array, cell: float) -> Array:
    """The light on a north-up surface, from 1 to 255 and 0 where it is NaN, without its outermost cells.

    A neighbour that is NaN counts as level with the cell.
    """
    shades = np.empty((surface.shape[0] - 2, surface.shape[1] - 2), np.uint8)
    zero, one = np.float32(0), np.float32(1)
    for row, line in enumerate(shades):
        for i in range(len(line)):
            centre, eastward, northward = np.float32(surface[row + 1, i + 1]), zero, zero
            for down in range(3):
                for across in range(3):
                    run = np.float32(4 * cell if down == 1 or across == 1 else 8 * cell)
                    rise = np.float32(surface[row + down, i + across] - centre) / run
                    rise = rise if rise == rise else zero
                    eastward += np.float32(across - 1) * rise
                    northward -= np.float32(down - 1) * rise
            towards = _EASTWARD * eastward + _NORTHWARD * northward
            light = (_UPWARD - _LEVEL * towards) / np.sqrt(one + eastward * eastward + northward * northward)
            shade = np.rint(one + np.float32(254) * max(light, zero))
            line[i] = np.int32(shade if abs(centre) < np.inf else zero)
    return shades
