"""The four bands of one date on a frame, without nodata and clouds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lakeshore.config.inputs.scenes import BANDS, Scene
from lakeshore.config.schema import CloudEntry, ImageEntry
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.rasters.header import RasterHeader
from lakeshore.io.rasters.resampling import read_onto
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array


def read_date(scenes: Sequence[tuple[Scene, Bounds]], grid: RasterGrid, target: str) -> Array:
    """(BANDS, rows, columns), with NaN where no scene has a clear value. Of several, the first gives it."""
    return read_mosaic(scenes, grid, target)[0]


def read_mosaic(scenes: Sequence[tuple[Scene, Bounds]], grid: RasterGrid, target: str) -> tuple[Array, Array]:
    """As `read_date`, and which scene gave each cell, counted from 1."""
    bands, givers = np.full((len(BANDS), *grid.shape), np.nan, np.float32), np.zeros(grid.shape, np.int32)
    for number, (scene, box) in enumerate(scenes, 1):
        if (part := grid.under(box)) is None:
            continue
        if (wanted := givers[grid.slices(part)] == 0).any():
            own = np.full((len(BANDS), *part.shape), np.nan, np.float32)
            files = [(scene.raster, slice(-1)), (scene.infrared, slice(-1, None))] if scene.infrared else []
            for raster, rows in files or [(scene.raster, slice(None))]:
                convert = partial(_scaled, scene.entry, raster, scene.bands[rows])
                read_onto(raster, scene.bands[rows], convert, part, target, own[rows])
            wanted &= np.isfinite(own).all(axis=0) & ~_clouded(scene, part, target)
            np.copyto(bands[(slice(None), *grid.slices(part))], own, where=wanted)
            givers[grid.slices(part)][wanted] = number
    return bands, givers


def _scaled(
    entry: ImageEntry, raster: RasterHeader, bands: Sequence[int], values: Array, valid: Array
) -> Array:
    """A pixel that is 0 in every band is the fill of a scene's border, whether the file says so or not."""
    valid = valid & values.any(axis=0)
    if entry.nodata is not None:
        valid &= (values != entry.nodata).all(axis=0)
    with np.errstate(over="ignore"):
        scaled = values.astype(np.float32)
    for band, own in zip(bands, scaled, strict=True):
        own *= entry.scale or raster.scales[band - 1]
        own += raster.offsets[band - 1] if entry.offset is None else entry.offset
    scaled[:, ~valid] = np.nan
    return scaled


def _clouded(scene: Scene, grid: RasterGrid, target: str) -> Array:
    """The cells that a cloud touches at all."""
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
