"""Tells from the lidar's layers where trees stand, on the grid of the photographs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.products.canopy.layers import DRAFT, HEIGHT
from lakeshore.products.cover.layers import BUILDING, CLASSES, WETLAND
from lakeshore.products.terrain.layers import NDSM


@dataclass(frozen=True)
class Canopy:
    """The lidar's layers that decide what is a tree, and the least height of one in metres."""

    height: Layer
    cover: Layer | None
    least: float

    @classmethod
    def of(cls, stored: Mapping[str, Layer], least: float, with_cover: bool) -> "Canopy":
        """The finest canopy height among the cube's layers with the cover, or else the plain height."""
        if not (with_cover and HEIGHT in stored):  # an outage may have left an earlier run's terrain alone
            return cls(NDSM, None, least)
        return cls(stored[HEIGHT] if stored[HEIGHT].cell == DRAFT.cell else DRAFT, CLASSES, least)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return (self.height, self.cover) if self.cover else (self.height,)

    def share(self, rasters: Rasters, grid: RasterGrid) -> Array:
        """The share of trees in each cell of `grid`, or NaN where it holds no lidar cell with a value."""
        heights, lidar = rasters[self.height.name], RasterGrid.around(grid.bounds, self.height.cell)
        trees, valid = heights >= self.least, ~np.isnan(heights)
        if self.cover:  # reed may be as tall as a shrub
            rows, columns = RasterGrid.around(grid.bounds, self.cover.cell).cells_under(lidar)
            trees &= ~np.isin(rasters[self.cover.name], (WETLAND, BUILDING))[rows][:, columns]
        rows, columns = grid.cells_under(lidar)
        cells = (rows[:, None] * grid.columns + columns)[valid]
        tall, count = (np.bincount(cells, kind, grid.rows * grid.columns) for kind in (trees[valid], None))
        return (tall / np.where(count, count, np.nan)).reshape(grid.shape)
