"""The input of the cover's decision."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.layers import LOW, WATER
from lakeshore.products.terrain.normalised import AT_ZERO, MOSTLY

_EXACTLY_ZERO, _FEWEST_TALL = 0.001, 50  # metres, and cells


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
    flown: Array  # marks the cells that were swept or have an echo
    ground: Array  # the terrain in the cells of 2 m that hold a ground echo

    def __getitem__(self, part: tuple[slice, slice]) -> "CoverCells":
        return CoverCells(*(np.ascontiguousarray(getattr(self, field.name)[part]) for field in fields(self)))

    @cached_property
    def seen(self) -> Array:
        return self.echoes > 0

    @cached_property
    def bare(self) -> Array:
        return self.height <= LOW

    @cached_property
    def normalised(self) -> bool:
        """Whether the ground was set to 0, so that it says nothing of slopes, banks or level water.

        The sea may lie at 0 too, but not exactly, and no trees stand in it.
        """
        on_land = np.isfinite(self.ground) & (self.label != WATER)
        heights, overgrown = np.abs(self.ground[on_land]), self.tall[on_land] > 0
        if not len(heights) or np.mean(heights < AT_ZERO) <= MOSTLY:
            return False
        has_trees = overgrown.sum() >= _FEWEST_TALL and np.mean(heights[overgrown] < AT_ZERO) > 0.5
        return bool(has_trees or np.mean(heights < _EXACTLY_ZERO) > 0.5)
