"""Reads the red, green, blue and near-infrared bands of images onto a grid, for fusion and forest.

Values are scaled as the catalog or the file says. Nodata and clouds become NaN, and overlapping scenes are
joined into one mosaic.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lakeshore.config.inputs.scenes import BANDS, Scene
from lakeshore.config.schema import CloudEntry, ImageEntry
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.rasters.header import RasterHeader
from lakeshore.io.rasters.resampling import read_onto
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array


def grid_in_area(grid: RasterGrid, area: Outlines | None) -> RasterGrid:
    """Cut the grid of some images to the area of interest, if there is one."""
    if (part := area.limit(grid) if area else grid) is None:
        raise LakeshoreError(
            "No image of the dates that are mapped lies in the area. Check it, and the dates."
        )
    return part


def read_date(scenes: Sequence[tuple[Scene, Bounds]], grid: RasterGrid, target: str) -> Array:
    """Read the scenes of one date as one array of (BANDS, rows, columns).

    A cell comes from the first scene that has a clear value there, and is NaN if none has.
    """
    return read_mosaic(scenes, grid, target)[0]


def read_mosaic(scenes: Sequence[tuple[Scene, Bounds]], grid: RasterGrid, target: str) -> tuple[Array, Array]:
    """Return the bands as `read_date` does, and the scene that gave each cell: from 1, or 0 for none."""
    bands, numbers = np.full((len(BANDS), *grid.shape), np.nan, np.float32), np.zeros(grid.shape, np.int32)
    for number, (scene, box) in enumerate(scenes, 1):
        if (part := grid.under(box)) is None:
            continue
        if (wanted := numbers[grid.slices(part)] == 0).any():
            values = np.full((len(BANDS), *part.shape), np.nan, np.float32)
            files = [(scene.raster, slice(-1)), (scene.infrared, slice(-1, None))] if scene.infrared else []
            for raster, rows in files or [(scene.raster, slice(None))]:
                convert = partial(_scaled, scene.entry, raster, scene.bands[rows])
                read_onto(raster, scene.bands[rows], convert, part, target, values[rows])
            wanted &= np.isfinite(values).all(axis=0) & ~_clouded(scene, part, target)
            np.copyto(bands[(slice(None), *grid.slices(part))], values, where=wanted)
            numbers[grid.slices(part)][wanted] = number
    return bands, numbers


def _scaled(
    entry: ImageEntry, raster: RasterHeader, bands: Sequence[int], values: Array, valid: Array
) -> Array:
    """Apply the scale and offset of each band, and set nodata to NaN.

    A pixel that is 0 in every band is the fill of a scene's border, whether the file says so or not.
    """
    valid = valid & values.any(axis=0)
    if entry.nodata is not None:
        valid &= (values != entry.nodata).all(axis=0)
    with np.errstate(over="ignore"):
        scaled = values.astype(np.float32)
    for band, band_values in zip(bands, scaled, strict=True):
        band_values *= entry.scale or raster.scales[band - 1]
        band_values += raster.offsets[band - 1] if entry.offset is None else entry.offset
    scaled[:, ~valid] = np.nan
    return scaled


def _clouded(scene: Scene, grid: RasterGrid, target: str) -> Array:
    """Mark the cells that a cloud touches at all."""
    if isinstance(scene.clouds, VectorFile):
        shapes = read_features(scene.clouds, target, grid.bounds).require_polygons().shapes
        return Outlines(shapes).cover(grid, touched=True)
    if scene.clouds is None or scene.entry.mask is None:
        return np.zeros(grid.shape, bool)
    share = np.zeros((1, *grid.shape), np.float32)
    read_onto(
        scene.clouds, [scene.entry.mask.band or 1], partial(_flagged, scene.entry.mask), grid, target, share
    )
    return share[0] > 1e-6


def _flagged(entry: CloudEntry, values: Array, valid: Array) -> Array:
    if not (entry.values or entry.bits):
        return (valid & (values != 0)).astype(np.float32)
    flagged = np.isin(values, entry.values)
    if entry.bits:
        flagged |= np.where(valid, values, 0).astype(np.int64) & sum(1 << bit for bit in set(entry.bits)) > 0
    return flagged.astype(np.float32)
