"""Turns a measured sign into a score."""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array


class Limit(NamedTuple):
    """Where a sign changes from against to for. The scale is negative if less speaks for it."""

    value: float
    scale: float

    def score(self, values: Array) -> Array:
        """The number of scales by which each value is on the right side of the limit."""
        return (values - np.float32(self.value)) * np.float32(1 / self.scale)
