"""Reads the prior: a class map, by default the lidar's, that says where wetland and trees are expected."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.transitions import TREES, WETLAND, classes_of
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.rasters.class_maps import open_map
from lakeshore.io.rasters.gdal import map_file
from lakeshore.io.rasters.header import RasterHeader, inspect_raster
from lakeshore.io.rasters.resampling import read_onto
from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.layers import BUILDING, WATER
from lakeshore.products.fusion.settings import KEY, PriorEntry


@dataclass(frozen=True)
class Prior:
    """A class map, and which of its codes are wetland and which are trees."""

    raster: RasterHeader
    wetland: list[int]  # codes
    trees: list[int]
    cover: RasterHeader | None = None  # the land cover that the lidar's map stands on

    @classmethod
    def open(cls, path: Path, entry: PriorEntry, with_cover: bool = False) -> "Prior":
        raster = inspect_raster(path := map_file(path), entry.crs, None, f"{KEY}.prior")
        key = f"{KEY}.prior.wetland"
        with open_map(path, raster.crs) as source:
            wetland = classes_of(WETLAND, source.names, entry.wetland, key)
            trees = classes_of(TREES, source.names, entry.trees, f"{KEY}.prior.trees")
            if not (wetland or source.names) and set(source.hectares()) == {0, 1}:
                wetland = [1]
        if not wetland:
            raise LakeshoreError(f"Nothing says which classes of {path} are wetland. List them in {key}.")
        land = map_file(path.with_name("cover.tif"))
        return cls(
            raster,
            wetland,
            trees,
            inspect_raster(land, None, None, KEY) if with_cover and land.exists() else None,
        )

    def stamp(self) -> list[Any]:
        """What the prior's layers depend on, for their fingerprint."""
        return [self.raster.stamp(), self.wetland, self.trees, self.cover and self.cover.stamp()]

    def describe(self) -> dict[str, Any]:
        path = self.raster.path
        return {"name": path.name, "path": str(path), "wetland": self.wetland, "trees": self.trees}

    def shares(self, grid: RasterGrid, target: str) -> Array:
        """The share of wetland, trees, water and buildings in each cell of `grid`, as four rasters.

        All are NaN where the map has nodata. The second is NaN everywhere if the map has no class for trees,
        and the last two without a cover.
        """
        shares = np.full((4, *grid.shape), np.nan, np.float32)
        read_onto(self.raster, [1], partial(_members, (self.wetland, self.trees)), grid, target, shares[:2])
        if not self.trees:
            shares[1] = np.nan
        if self.cover:
            read_onto(self.cover, [1], partial(_members, ([WATER], [BUILDING])), grid, target, shares[2:])
        return shares


def _members(groups: Sequence[list[int]], codes: Array, valid: Array) -> Array:
    return np.where(valid, np.stack([np.isin(codes[0], group) for group in groups]), np.float32(np.nan))
