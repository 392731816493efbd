"""Measures the texture by which crowns differ from fields and lawns, in cells of about 1.2 m."""

import numpy as np
from scipy import ndimage

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import mean_around

SHADING_CELL = 1.2  # metres, for which the limits of shading hold
_TEXTURE = 5  # cells along the window of the roughness
_HAZE = np.float32(0.1)  # of lit crowns' infrared. Added before the logarithm, it quiets the noise of shade


def roughness(nir: Array) -> Array:
    """The change from cell to cell, as a share of the mean, in the direction in which it is least.

    Crowns vary in every direction. The rows of a crop and the edge of a field vary in one alone.
    """
    down, across = (ndimage.sobel(nir, axis, mode="nearest") / 8 for axis in (0, 1))
    finite = np.isfinite(down + across + nir)
    a, b, c, total, count = (
        ndimage.uniform_filter(np.where(finite, values, 0).astype(float), _TEXTURE, mode="nearest")
        for values in (down * down, down * across, across * across, nir, finite)
    )
    least = (a + c) / 2 - np.hypot((a - c) / 2, b)  # eigenvalue of the structure tensor
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where((count > 0.01) & (total > 0), np.sqrt(np.maximum(least * count, 0)) / total, np.nan)


def shading(bands: Array) -> Array:
    """As `roughness`, but of the change that the infrared and the green share. Lit crowns must have 1.

    Light and shade move both bands together. The dry patches of a lawn brighten one and dim the other.
    """
    if min(bands.shape[1:]) < 2:
        return np.full(bands.shape[1:], np.nan, np.float32)
    (nir_down, nir_across), (green_down, green_across) = (
        np.gradient(np.log(np.maximum(bands[BANDS.index(name)], 0) + _HAZE)) for name in ("nir", "green")
    )
    a, b, c = (
        mean_around(values, 1)
        for values in (
            nir_down * green_down,
            (nir_down * green_across + nir_across * green_down) / 2,
            nir_across * green_across,
        )
    )
    return np.sqrt(np.maximum((a + c) / 2 - np.sqrt(((a - c) / 2) ** 2 + b**2), 0))
