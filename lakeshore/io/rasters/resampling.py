"""Resamples a raster onto a grid, reading a window of bounded size at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rasterio
import rioxarray
from rasterio import Affine
from rasterio.warp import Resampling, reproject, transform_bounds

from lakeshore.grid.rasters import RasterGrid
from lakeshore.io import crs
from lakeshore.io.rasters.gdal import open_raster
from lakeshore.io.rasters.header import RasterHeader, unreadable
from lakeshore.kernels.coarsening import mean_of_squares
from lakeshore.kernels.compiling import Array

_WINDOW = 1500  # pixels along the side of what is read at once
_CACHE = 128 << 20  # bytes
_ALIKE = 1.25  # pixels and cells within this ratio are matched one to one, which keeps spectra unmixed
_DATUMS = 10  # metres by which two of PROJ's ways between datums may differ
_FILL = 1e30  # and beyond: the ends of float32 are a common nodata, stated or not
_EXACT = 1e-3  # of a pixel

Convert = Callable[[Array, Array], Array]
"""Turns a window's bands, and the mask of where all are valid, into float32 bands with NaN for nodata."""


def read_onto(
    raster: RasterHeader, bands: Sequence[int], convert: Convert, grid: RasterGrid, target: str, into: Array
) -> None:
    """Fill `into`, of (bands, rows, columns), where the raster lies. Finer pixels are averaged."""
    if (covered := grid.under(raster.bounds(target))) is None:
        return
    ratio = grid.cell / raster.pixel(target)
    method = Resampling.nearest
    if not 1 / _ALIKE <= ratio <= _ALIKE:
        method = Resampling.average if ratio > 1 else Resampling.bilinear
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE), _open(raster) as image:
            for part in covered.windows(max(int(_WINDOW / ratio), 1)):
                if (window := _window(raster, part, target)) is None:
                    continue
                rows, columns = window
                values = convert(*_read(raster, image, bands, rows, columns))
                place = raster.transform @ Affine.translation(columns.start, rows.start)
                resampled = _resample(values, place, raster.crs, part, target, method)
                into[(slice(None), *grid.slices(part))] = resampled
    except (rasterio.errors.RasterioError, OSError) as error:
        raise unreadable(raster.path, error) from None


def _open(raster: RasterHeader) -> Any:
    """Open the raster unmasked if possible, since GDAL would mask by an alpha band whatever it holds."""
    return open_raster(
        raster.path, rioxarray.open_rasterio, masked=raster.has_mask, parse_coordinates=False, cache=False
    )


def _window(raster: RasterHeader, part: RasterGrid, target: str) -> tuple[slice, slice] | None:
    box: Any = part.bounds
    if not crs.same(raster.crs, target):
        box = transform_bounds(target, raster.crs, *box.grown(_DATUMS))
    corners = np.array([~raster.transform @ (x, y) for x in box[::2] for y in box[1::2]])[:, ::-1]
    margin = 0 if _aligned(raster.transform, raster.crs, part, target) else 2
    first = np.floor(corners.min(axis=0) + _EXACT - margin).clip(0, raster.shape).astype(int).tolist()
    last = np.ceil(corners.max(axis=0) - _EXACT + margin).clip(0, raster.shape).astype(int).tolist()
    rows, columns = map(slice, first, last)
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def _read(
    raster: RasterHeader, image: Any, bands: Sequence[int], rows: slice, columns: slice
) -> tuple[Array, Array]:
    transparent = [raster.alpha] if raster.alpha and raster.alpha not in bands else []
    values = image.variable[[band - 1 for band in (*bands, *transparent)], rows, columns].values
    valid = values[-1] > 0 if transparent else np.ones(values.shape[1:], bool)
    for band, pixels in zip(bands, values, strict=False):
        if pixels.dtype.kind == "f":
            valid &= np.abs(pixels) < _FILL
        if (nodata := raster.nodata[band - 1]) is not None:
            valid &= pixels != nodata
    return values[: len(bands)], valid


def _aligned(place: Affine, source: str, part: RasterGrid, target: str) -> int:
    """The pixels along a cell's side, when cells consist of whole pixels. Else 0."""
    if not crs.same(source, target) or place.a <= 0:
        return 0
    count = round(part.cell / place.a)
    mapping = ~place @ Affine(*part.transform)
    left, top = round(mapping.c), round(mapping.f)
    corners = [(0, 0), (part.columns, 0), (0, part.rows)]
    misses = [math.dist(mapping @ (c, r), (left + count * c, top + count * r)) for c, r in corners]
    return count if max(misses) < _EXACT else 0


def _resample(
    values: Array, place: Affine, source: str, part: RasterGrid, target: str, method: Resampling
) -> Array:
    count = _aligned(place, source, part, target)
    if count and values.shape[1:] == (count * part.rows, count * part.columns):
        return values if count == 1 else mean_of_squares(values, count)
    resampled = np.full((len(values), *part.shape), np.nan, np.float32)
    reproject(
        values,
        resampled,
        src_transform=place,
        src_crs=source,
        src_nodata=np.nan,
        dst_transform=Affine(*part.transform),
        dst_crs=target,
        dst_nodata=np.nan,
        resampling=method,
    )
    return resampled
