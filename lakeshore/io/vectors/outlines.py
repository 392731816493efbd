"""Polygons on a grid."""

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import Affine
from rasterio.features import rasterize

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.storage import fingerprint
from lakeshore.kernels.compiling import Array


@dataclass(frozen=True)
class Outlines:
    shapes: Array

    @classmethod
    def from_wkt(cls, wkt: str) -> "Outlines":
        return cls(shapely.from_wkt([wkt]))

    def clipped(self, box: Bounds) -> "Outlines":
        return Outlines(shapely.clip_by_rect(self.shapes, *box))

    def near(self, box: Bounds) -> "Outlines":
        return Outlines(self.shapes[shapely.intersects(self.shapes, shapely.box(*box))])

    def polygons(self) -> Array:
        """Without the lines and points that the repair of a shape may leave."""
        parts = shapely.get_parts(shapely.get_parts(self.shapes))
        return parts[shapely.area(parts) > 0]

    def cover(self, grid: RasterGrid, touched: bool = False) -> Array:
        """The cells whose centre lies in one, or with `touched` any part."""
        if not len(polygons := self.polygons()):
            return np.zeros(grid.shape, bool)
        place = Affine(*grid.transform)
        return rasterize(list(polygons), grid.shape, transform=place, all_touched=touched, dtype="uint8") > 0

    def stamp(self) -> str:
        return fingerprint(shapely.to_wkb(self.shapes, hex=True).tolist())
