"""Computes the hydraulic roughness of vegetation by Baptist's formula, which takes stems as cylinders."""

import numpy as np

from lakeshore.kernels.compiling import Array

GRAVITY, KARMAN = 9.81, 0.41


def chezy(depth: Array, height: Array, density: Array, bed: float, drag: float) -> Array:
    """The Chézy coefficient in m^0.5/s, or NaN where it is dry.

    `depth` and `height` are in metres, and `density` in 1/m. `bed` is the Chézy coefficient of the bare bed,
    and `drag` the stems' drag coefficient. Water above the plants adds a logarithmic profile.
    """
    depth = np.where(depth > 0, depth, np.nan)
    through = (bed**-2 + drag * density * np.minimum(height, depth) / (2 * GRAVITY)) ** -0.5
    submergence = np.maximum(depth / np.where(height * density > 0, height, np.inf), 1)
    # Under very low plants that term would make the bed smoother than it is without them.
    return np.minimum(through + np.sqrt(GRAVITY) / KARMAN * np.log(submergence), bed)


def manning(depth: Array, coefficient: Array) -> Array:
    """Convert a Chézy coefficient to Manning's n in s/m^(1/3), for a wide channel."""
    return np.maximum(depth, 0) ** (1 / 6) / coefficient
