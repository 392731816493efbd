"""The input of the cover's decision."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.layers import LOW


@dataclass(frozen=True)
class CoverCells:
    """North-up rasters in cells of 1 m, as `layers` describes them. Their sides are whole blocks."""

    echoes: Array
    raised: Array
    tall: Array
    split: Array
    height: Array
    surface: Array
    bottom: Array
    roughness: Array
    label: Array
    flown: Array  # or with an echo
    ground: Array  # the terrain in the cells of 2 m that hold a ground echo

    def __getitem__(self, part: tuple[slice, slice]) -> "CoverCells":
        return CoverCells(*(np.ascontiguousarray(getattr(self, field.name)[part]) for field in fields(self)))

    @cached_property
    def seen(self) -> Array:
        return self.echoes > 0

    @cached_property
    def bare(self) -> Array:
        return self.height <= LOW
