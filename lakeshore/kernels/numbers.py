"""Integer division and conversion in forms that the compiler can vectorise, as AVX2 lacks the plain ones."""

from typing import Any

import numpy as np

from lakeshore.kernels.compiling import inlined

_LIFT = 1.5 * 2.0**52  # the sum of this and a whole number holds that number in its lowest bits


@inlined
def divide(value: Any, divisor: int) -> float:
    """`value // divisor` for a whole value within 2**40 of 0."""
    return np.floor((value + 0.5) * (1.0 / divisor))


@inlined
def as_integer(value: float) -> np.int64:
    """Convert a float to int64. It must be a whole number within 2**51 of 0."""
    return np.float64(value + _LIFT).view(np.int64) - np.float64(_LIFT).view(np.int64)


@inlined
def as_float(value: int) -> np.float64:
    """Convert an integer within 2**51 of 0 to float64."""
    return np.int64(value + np.float64(_LIFT).view(np.int64)).view(np.float64) - _LIFT
