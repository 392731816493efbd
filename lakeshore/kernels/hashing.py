"""Random numbers that are a function of a seed and a place, and so of no tile or block."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def cell_random(y: Array, x: Array, seed: int) -> Array:
    """Uniform between 0 and 1, both left out, for the cells with these centres in metres."""
    lots = np.empty((len(y), len(x)))
    across = np.rint(x * 1000).astype(np.int64).astype(np.uint64)
    for row in range(len(y)):
        own = mix(mix(np.uint64(seed)) ^ np.uint64(np.int64(np.rint(y[row] * 1000))))
        for column in range(len(x)):
            lots[row, column] = ((mix(own ^ across[column]) >> np.uint64(12)) + 0.5) * 2.0**-52
    return lots


@kernel
def mix(value: np.uint64) -> np.uint64:
    for _ in range(3):
        value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        value ^= value >> np.uint64(31)
    return value
