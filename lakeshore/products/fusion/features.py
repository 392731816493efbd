"""The features of a cell (section 2.3.1)."""

import numpy as np
from scipy.special import ndtri

from lakeshore.catalog.frame import Frame
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.lots import cell_lots

SPECTRAL = ("red", "green", "blue", "nir", "ndvi")
_NOISE = 1  # a stream of lots; the sample's is 0


def spectral_features(red: Array, green: Array, blue: Array, nir: Array) -> list[Array]:
    """Equation 1. Atmospheric correction can leave water below 0, which would throw NDVI out of its range."""
    visible, infrared = np.maximum(red, 0), np.maximum(nir, 0)
    total = infrared + visible
    return [red, green, blue, nir, (infrared - visible) / np.where(total == 0, 1, total)]


def wetland_probability(wetland: Array, alpha: float, lots: Array) -> Array:
    """Equation 2. Without its noise, a cluster on one side of the map would have no variance here."""
    return (alpha * wetland + (1 - alpha) * ndtri(lots)).astype(np.float32)


def noise_lots(frame: Frame, seed: int) -> Array:
    return cell_lots(*frame.centres(), 2 * seed + _NOISE)


def sample_lots(frame: Frame, seed: int) -> Array:
    return cell_lots(*frame.centres(), 2 * seed)
