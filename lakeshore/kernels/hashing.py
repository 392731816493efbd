"""Random numbers that depend only on a seed and a position, so that they are the same in any tiling."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel


@kernel
def cell_random(y: Array, x: Array, seed: int) -> Array:
    """A uniform random number strictly between 0 and 1 for each cell.

    `y` and `x` are the centres of the rows and of the columns, in metres.
    """
    numbers = np.empty((len(y), len(x)))
    across = np.rint(x * 1000).astype(np.int64).astype(np.uint64)
    for row in range(len(y)):
        row_key = mix(mix(np.uint64(seed)) ^ np.uint64(np.int64(np.rint(y[row] * 1000))))
        for column in range(len(x)):
            numbers[row, column] = ((mix(row_key ^ across[column]) >> np.uint64(12)) + 0.5) * 2.0**-52
    return numbers


@helper
def mix(value: np.uint64) -> np.uint64:
    """Hash a 64-bit integer."""
    for _ in range(3):
        value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        value ^= value >> np.uint64(31)
    return value
