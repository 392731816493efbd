"""Reads the terrain and the canopy height of a finished run onto any grid, to compare it with another."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from rasterio.warp import Resampling, reproject

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import in_area
from lakeshore.io.cube.store import CUBE, Cube
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import enlarged, shrunk, without_margin
from lakeshore.kernels.selection import only
from lakeshore.products.canopy import model
from lakeshore.products.canopy.layers import DRAFT, HEIGHT, CanopyLayers
from lakeshore.products.cover import built
from lakeshore.products.cover.layers import CLASSES
from lakeshore.products.terrain.layers import DISTANCE, DTM

_CANOPY_HALO = int(np.ceil(model.REACH / BLOCK)) * BLOCK


@dataclass(frozen=True)
class SurveyHeights:
    """One run, read in the CRS `wkt`. A grid's bounds must be whole blocks."""

    folder: Path
    cube: Cube
    layers: dict[str, Layer]
    wkt: str

    @classmethod
    def find(cls, folder: Path, wkt: str | None = None) -> "SurveyHeights | None":
        """The run in a folder, or None unless it has a finished terrain."""
        cube = Cube.find(folder / CUBE)
        if cube is None or not cube.complete or not {DTM, DISTANCE.name} <= (layers := cube.layers()).keys():
            return None
        finished = {name: layer for name, layer in layers.items() if layer.group not in cube.unfinished}
        return cls(folder, cube, finished, wkt or cube.crs) if DTM in finished else None

    @property
    def has_cover(self) -> bool:
        return all(layer.name in self.layers for layer in built.INPUTS)

    @property
    def bounds(self) -> Bounds:
        return self._transformed(self.cube.bounds_of("terrain"), self.cube.crs, self.wkt)

    def terrain(self, grid: RasterGrid) -> Array:
        """The elevation of the terrain, with NaN outside the run's area of interest."""
        layer = self.layers[DTM]
        native = self._native_grid(layer, grid)
        values = only(self.cube.read_part(layer, native), in_area(self.cube, layer.group, native))
        return self._resampled(grid, native, values, Resampling.average)

    def ground_distance(self, grid: RasterGrid) -> Array:
        native = self._native_grid(DISTANCE, grid)
        return self._resampled(grid, native, self.cube.read_part(DISTANCE, native), Resampling.average)

    def cover(self, grid: RasterGrid) -> Array:
        """The codes of the land cover, or NaN."""
        native = self._native_grid(CLASSES, grid)
        codes = self.cube.read_part(CLASSES, native) if self.has_cover else np.zeros(native.shape)
        return self._resampled(grid, native, only(codes, codes > 0), Resampling.nearest)

    def canopy(self, grid: RasterGrid) -> Array:
        """The canopy height. A run that has only the cover gets the one that `canopy` would have made."""
        native = self._native_grid(DRAFT, grid)
        stored = CanopyLayers.of(self.layers[HEIGHT].cell).fine_height if HEIGHT in self.layers else None
        if stored in self.layers.values() and stored:
            return self._resampled(grid, native, self.cube.read_part(stored, native), Resampling.max)
        rasters = {
            item.name: self.cube.read_box(item, native.bounds.grown(_CANOPY_HALO)) for item in built.INPUTS
        }
        heights = without_margin(model.canopy_heights(rasters)[0], DRAFT.cells(_CANOPY_HALO))
        return self._resampled(grid, native, heights, Resampling.max)

    def _native_grid(self, layer: Layer, grid: RasterGrid) -> RasterGrid:
        if crs.same(self.wkt, self.cube.crs):
            return self.cube.grid(layer, grid.bounds)
        return self.cube.grid(layer, self._transformed(grid.bounds, self.wkt, self.cube.crs).cells(BLOCK))

    def _resampled(self, grid: RasterGrid, native: RasterGrid, values: Array, method: Resampling) -> Array:
        if crs.same(self.wkt, self.cube.crs):  # every cell size is a multiple of 0.5 m
            fine, times = enlarged(values, DRAFT.cells(native.cell)), DRAFT.cells(grid.cell)
            if method == Resampling.average:
                return shrunk(np.add, fine, times) / times**2
            return shrunk(np.fmax, fine, times)
        places = {
            "src_transform": rasterio.Affine(*native.transform),
            "dst_transform": rasterio.Affine(*grid.transform),
        }
        moved = np.full(grid.shape, np.nan, np.float32)
        reproject(
            values,
            moved,
            src_crs=self.cube.crs,
            dst_crs=self.wkt,
            src_nodata=np.nan,
            resampling=method,
            **places,
        )
        return moved

    @staticmethod
    def _transformed(box: Bounds, source: str, target: str) -> Bounds:
        return (
            box
            if crs.same(source, target)
            else Bounds(*crs.transformer(source, target).transform_bounds(*box))
        )
