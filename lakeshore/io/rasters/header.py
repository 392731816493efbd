"""Reads the header of any GDAL raster, and chooses the CRS and the grid that a set of images is mapped on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyproj
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds, check_extent, union
from lakeshore.io import crs
from lakeshore.io.crs_checks import wgs84_utm
from lakeshore.io.points.header import SIMULATOR
from lakeshore.io.rasters.gdal import files_of, open_input
from lakeshore.io.versions import content_stamp

FINEST = 2.0  # metres, unless the user asks for less
_STRETCHED = 0.05  # share by which a projection may misstate areas; Web Mercator does by far more


@dataclass(frozen=True)
class RasterHeader:
    """A raster's georeferencing, bands and files, without its values."""

    path: Path
    crs: str
    transform: rasterio.Affine
    shape: tuple[int, int]
    descriptions: tuple[str, ...]  # this and the next three have an item for each band
    nodata: tuple[float | None, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    alpha: int | None  # the band that is tagged so, which may be near infrared all the same
    dtype: str
    has_mask: bool  # other than by nodata or alpha
    simulated: bool
    files: tuple[tuple[str, int, int], ...]  # path, size and time of all that GDAL reads for it

    def stamp(self) -> list[Any]:
        """A value to fingerprint, which changes whenever the raster's values may have."""
        return [self.files, self.crs, tuple(self.transform), repr(self.nodata), self.scales, self.offsets]

    def require_band(self, band: int, key: str) -> None:
        if band > (count := len(self.descriptions)):
            raise LakeshoreError(
                f"{key} is band {band}, but {self.path} has only {count}. Correct it, or give another file."
            )

    def bounds(self, target: str) -> Bounds:
        """The raster's bounding box in the CRS `target`."""
        rows, columns = self.shape
        x, y = zip(*(self.transform @ (c, r) for c in (0, columns) for r in (0, rows)), strict=True)
        box = Bounds(min(x), min(y), max(x), max(y))
        if not crs.same(self.crs, target):
            box = Bounds(*crs.transformer(self.crs, target).transform_bounds(*box))
        if not (all(map(math.isfinite, box)) and box.width > 0):
            raise LakeshoreError(
                f"{self.path} cannot be brought from {crs.label(self.crs)} to {crs.label(target)}. "
                "Check both."
            )
        return box

    def pixel(self, target: str) -> float:
        """The side of a square with the area of the middle pixel, in the units of `target`."""
        row, column = (side / 2 for side in self.shape)
        corners = [self.transform @ (column + c, row + r) for c, r in ((0, 0), (1, 0), (0, 1))]
        if not crs.same(self.crs, target):
            corners = [crs.transformer(self.crs, target).transform(*corner) for corner in corners]
        (x, y), (x1, y1), (x2, y2) = corners
        return math.sqrt(abs((x1 - x) * (y2 - y) - (x2 - x) * (y1 - y)))


def inspect_raster(path: Path, stated: str | None, fallback: str | None, key: str) -> RasterHeader:
    """Read and check a raster's header.

    `stated` overrides the file's CRS, and `fallback` is used if it has none. `key` is the raster's key in the
    catalog, for messages.
    """
    with reading_input(path):
        if not path.exists():
            raise UnreadableFileError(f"{path} does not exist. Check {key}.", path)
        return _inspect(path, stated, fallback, key)


def _inspect(path: Path, stated: str | None, fallback: str | None, key: str) -> RasterHeader:
    try:
        image = open_input(path)
    except rasterio.errors.RasterioError as error:
        raise unreadable(path, error) from None
    with image:
        if image.subdatasets or not image.count:
            raise LakeshoreError(
                f"{path} holds several datasets. Choose from them with a VRT, and give that."
            )
        if image.transform.is_identity or image.transform.is_degenerate:
            raise LakeshoreError(f"{path} has no place on a map. Orthorectify or georeference it first.")
        if any(dtype.startswith("complex") for dtype in image.dtypes):
            raise LakeshoreError(f"{path} holds complex numbers. Give an image of real ones.")
        placed = image.crs and (image.crs.is_projected or image.crs.is_geographic)
        if (given := stated or (image.crs.to_wkt(version="WKT2_2019") if placed else fallback)) is None:
            raise LakeshoreError(f"{path} has no CRS. Set {key}.crs in the catalog.")
        flags = image.mask_flag_enums[0]
        # GDAL and QGIS write statistics to .aux.xml, but it may also hold the CRS or the nodata.
        files = [file for file in files_of(image, path) if file.suffix != ".xml"]
        return RasterHeader(
            path,
            crs.horizontal(given),
            image.transform,
            image.shape,
            tuple(text or "" for text in image.descriptions),
            image.nodatavals,
            image.scales,
            image.offsets,
            next((n for n, kind in enumerate(image.colorinterp, 1) if kind == ColorInterp.alpha), None),
            image.dtypes[0],
            MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
            image.tags().get("TIFFTAG_SOFTWARE") == SIMULATOR,
            tuple((str(file), *content_stamp(file)) for file in files),
        )


def unreadable(path: Path, error: Exception) -> UnreadableFileError:
    cause = str(error.__cause__ or error).rstrip(".")
    return UnreadableFileError(
        f"{path} cannot be read as a raster: {cause}. Copy it again, or leave it out.", path
    )


def natural_crs(raster: RasterHeader) -> str:
    """Choose the CRS to map an image in.

    That is the image's CRS in metres, or its UTM zone if that CRS is in degrees or would give wrong hectares.
    """
    middle = raster.transform @ (raster.shape[1] / 2, raster.shape[0] / 2)
    longitude, latitude = crs.transformer(raster.crs, crs.DEGREES).transform(*middle)
    if not (math.isfinite(longitude) and abs(latitude) <= 90):
        raise LakeshoreError(
            f"{raster.path} lies outside the world in {crs.label(raster.crs)}. Check its CRS."
        )
    zone = wgs84_utm(longitude, latitude)
    if not crs.parse(raster.crs).is_projected:
        return zone
    metric = crs.in_metres(raster.crs)
    stretch = pyproj.Proj(metric).get_factors(longitude, latitude).areal_scale
    return zone if abs(stretch - 1) > _STRETCHED else metric


def grid_for_images(
    rasters: Sequence[RasterHeader], target: str, cell: float | None, finest: float = FINEST
) -> RasterGrid:
    """Choose the grid that covers all these rasters, in the CRS `target`.

    It lies on round coordinates, with cells of `cell`, or else of the sharpest raster's pixel but at least
    `finest`. Without `cell`, a sharpest raster that is coarser than `finest` keeps its pixels, if they are
    square, of whole centimetres and in that CRS.
    """
    boxes = {raster.path: raster.bounds(target) for raster in rasters}
    check_extent(boxes, "images")
    box = union(boxes.values())
    sharpest = min(rasters, key=lambda raster: round(raster.pixel(target), 3))
    pixel, place = sharpest.pixel(target), sharpest.transform
    square = crs.same(sharpest.crs, target) and place.is_rectilinear and math.isclose(place.a, -place.e)
    if cell is None and square and pixel > finest + 1e-3 and abs(pixel - round(pixel, 2)) < 1e-7:
        return RasterGrid.around(box, round(pixel, 2), (place.c, place.f))
    return RasterGrid.around(box, cell or max(float(f"{pixel:.2g}"), finest))
