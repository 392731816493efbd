"""What the header of any GDAL raster says."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from lakeshore.catalog.grid import Bounds
from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.points import crs
from lakeshore.points.header import SIMULATOR
from lakeshore.rasters import files_of, open_raster


@dataclass(frozen=True)
class Raster:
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
        """Changes whenever the values may have."""
        return [self.files, self.crs, tuple(self.transform), repr(self.nodata), self.scales, self.offsets]

    def require_band(self, band: int, key: str) -> None:
        if band > (count := len(self.descriptions)):
            raise LakeshoreError(
                f"{key} is band {band}, but {self.path} has only {count}. Correct it, or give another file."
            )

    def bounds(self, target: str) -> Bounds:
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


def inspect_raster(path: Path, stated: str | None, fallback: str | None, key: str) -> Raster:
    """`stated` overrides the file's CRS, and `fallback` stands in for none. `key` is where to state one."""
    with reading_input(path):
        if not path.exists():
            raise UnreadableFileError(f"{path} does not exist. Check {key}.", path)
        return _inspect(path, stated, fallback, key)


def _inspect(path: Path, stated: str | None, fallback: str | None, key: str) -> Raster:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            image = open_raster(path)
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
        return Raster(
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
            tuple((str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files),
        )


def unreadable(path: Path, error: Exception) -> UnreadableFileError:
    cause = str(error.__cause__ or error).rstrip(".")
    return UnreadableFileError(
        f"{path} cannot be read as a raster: {cause}. Copy it again, or leave it out.", path
    )
