"""Stores integers as small multiples of a step, and restores them, for the points that wait on scratch."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.numbers import as_float, as_integer


@kernel
def pack(values: Array, low: int, step: int, stored: Array) -> bool:
    """Fill `stored` with `(values - low) // step`, and return whether no value has left a remainder.

    No value may be under `low`, or 2**48 above it.
    """
    inverse, exact = 1 / step, True
    for i in range(len(values)):
        above = as_float(values[i] - low)
        steps = np.rint(above * inverse)
        exact &= steps * step == above
        stored[i] = as_integer(steps)
    return exact


@kernel
def unpack(stored: Array, low: int, step: int, values: Array) -> None:
    """Fill `values` with `low + step * stored`."""
    for i in range(len(stored)):
        values[i] = low + step * stored[i]
