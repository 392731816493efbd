"""Arithmetic on whole numbers in ways that the compiler can vectorise. AVX2 lacks the plain instructions."""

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
    """Of a whole value within 2**51 of 0."""
    return np.float64(value + _LIFT).view(np.int64) - np.float64(_LIFT).view(np.int64)


@inlined
def as_float(value: int) -> np.float64:
    """Of a value within 2**51 of 0."""
    return np.int64(value + np.float64(_LIFT).view(np.int64)).view(np.float64) - _LIFT
