"""Reads the prior: a class map, by default the lidar's, that says where wetland and trees are expected."""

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
from lakeshore.products.fusion.settings import KEY, PriorEntry


@dataclass(frozen=True)
class Prior:
    """A class map, and which of its codes are wetland and which are trees."""

    raster: RasterHeader
    wetland: list[int]  # codes
    trees: list[int]

    @classmethod
    def open(cls, path: Path, entry: PriorEntry) -> "Prior":
        raster = inspect_raster(path := map_file(path), entry.crs, None, f"{KEY}.prior")
        key = f"{KEY}.prior.wetland"
        with open_map(path, raster.crs) as source:
            wetland = classes_of(WETLAND, source.names, entry.wetland, key)
            trees = classes_of(TREES, source.names, entry.trees, f"{KEY}.prior.trees")
            if not (wetland or source.names) and set(source.hectares()) == {0, 1}:
                wetland = [1]
        if not wetland:
            raise LakeshoreError(f"Nothing says which classes of {path} are wetland. List them in {key}.")
        return cls(raster, wetland, trees)

    def stamp(self) -> list[Any]:
        """What the prior's layers depend on, for their fingerprint."""
        return [self.raster.stamp(), self.wetland, self.trees]

    def describe(self) -> dict[str, Any]:
        path = self.raster.path
        return {"name": path.name, "path": str(path), "wetland": self.wetland, "trees": self.trees}

    def shares(self, grid: RasterGrid, target: str) -> Array:
        """The share of wetland and of trees in each cell of `grid`, as two rasters.

        Both are NaN where the map has nodata, and the second everywhere if the map has no class for trees.
        """
        shares = np.full((2, *grid.shape), np.nan, np.float32)
        read_onto(self.raster, [1], partial(_members, self), grid, target, shares)
        if not self.trees:
            shares[1] = np.nan
        return shares


def _members(prior: Prior, codes: Array, valid: Array) -> Array:
    members = np.stack([np.isin(codes[0], group) for group in (prior.wetland, prior.trees)])
    return np.where(valid, members, np.float32(np.nan))
