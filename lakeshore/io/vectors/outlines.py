"""Sets of polygons, such as an area of interest: clipping them to a box and rasterising them on a grid."""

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
    """An array of Shapely shapes in the map's CRS."""

    shapes: Array

    @classmethod
    def from_wkt(cls, wkt: str) -> "Outlines":
        return cls(shapely.from_wkt([wkt]))

    def clipped(self, box: Bounds) -> "Outlines":
        return Outlines(shapely.clip_by_rect(self.shapes, *box))

    def near(self, box: Bounds) -> "Outlines":
        """The shapes that intersect `box`, uncut."""
        return Outlines(self.shapes[shapely.intersects(self.shapes, shapely.box(*box))])

    def polygons(self) -> Array:
        """The single polygons, without the lines and points that the repair of a shape may leave."""
        parts = shapely.get_parts(shapely.get_parts(self.shapes))
        return parts[shapely.area(parts) > 0]

    def cover(self, grid: RasterGrid, touched: bool = False) -> Array:
        """Mark the cells whose centre lies in a polygon, or with `touched` all cells that one touches."""
        if not len(polygons := self.polygons()):
            return np.zeros(grid.shape, bool)
        place = Affine(*grid.transform)
        return rasterize(list(polygons), grid.shape, transform=place, all_touched=touched, dtype="uint8") > 0

    def limit(self, grid: RasterGrid) -> RasterGrid | None:
        """The smallest part of a grid that holds all of the shapes that lie on it, or None without any."""
        inside = self.clipped(grid.bounds).polygons()
        return grid.under(Bounds(*shapely.total_bounds(inside))) if len(inside) else None

    def stamp(self) -> str:
        return fingerprint(shapely.to_wkb(self.shapes, hex=True).tolist())
