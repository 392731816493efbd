"""Reads any raster of class codes a window at a time, with its legend and the area of each class."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.grid.tiles import HECTARE
from lakeshore.io import crs
from lakeshore.io.rasters.gdal import open_input
from lakeshore.io.summary import is_simulated_map
from lakeshore.io.vectors.plots import cells_under
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line

_SIDE = 2048  # cells of a window
_MOST_CLASSES = 1000


@dataclass(frozen=True)
class ClassMap:
    """An open raster of class codes, as `open_map` gives it."""

    path: Path
    image: Any
    crs: str
    names: dict[int, str]  # empty when the file has no legend

    @property
    def metre(self) -> float:
        """The length of a metre in the units of the CRS."""
        return 1 / crs.rough_unit(self.crs)

    def colours(self) -> dict[int, str]:
        """The colour of each code as #rrggbb. Empty when the file has no colour table."""
        if self.image.colorinterp[0] != ColorInterp.palette:
            return {}
        return {code: f"#{bytes(colour[:3]).hex()}" for code, colour in self.image.colormap(1).items()}

    @property
    def simulated(self) -> bool:
        """Whether it is a map of a run on simulated data."""
        return is_simulated_map(self.path)

    def windows(self) -> Iterator[Window]:
        height, width = self.image.shape
        for top in range(0, height, _SIDE):
            for left in range(0, width, _SIDE):
                yield Window(left, top, min(_SIDE, width - left), min(_SIDE, height - top))

    def read(self, window: Window) -> tuple[Array, Array]:
        """Read a window's codes, and a mask of the cells that are not nodata."""
        values = self.image.read(1, window=window, masked=True)
        valid = ~np.ma.getmaskarray(values) & np.isfinite(values.data)
        codes = np.where(valid, values.data, 0)
        if codes.dtype.kind == "f" and (codes != np.rint(codes)).any():
            raise LakeshoreError(
                f"{self.path} holds fractions, so it is not a class map. Give one of class codes."
            )
        return codes.astype(np.int64) if codes.dtype.kind == "f" else codes, valid

    def hectares(self) -> dict[int, float]:
        """The area in hectares of each class that the map holds."""
        areas: dict[int, float] = {}
        for window in self.windows():
            codes, valid = self.read(window)
            sizes = np.broadcast_to(self.cell_areas(window)[:, None], codes.shape)[valid]
            found = np.unique(codes[valid])
            totals = np.bincount(np.searchsorted(found, codes[valid]), sizes, len(found))
            for code, total in zip(found.tolist(), totals.tolist(), strict=True):
                areas[code] = areas.get(code, 0) + total / HECTARE
            if len(areas) > _MOST_CLASSES:
                raise LakeshoreError(
                    f"{self.path} has over {_MOST_CLASSES} values, so it is not a class map."
                )
        if not areas:
            raise LakeshoreError(f"{self.path} holds nothing but nodata.")
        return dict(sorted(areas.items()))

    def under(self, shape: Any) -> Counter[int | None]:
        """The number of cells of each code under a point or polygon, with None for nodata."""
        found: Counter[int | None] = Counter()
        west, south, east, north = shape.bounds
        inverse = ~self.image.transform
        corners = np.array([inverse @ (x, y) for x in (west, east) for y in (south, north)])
        limits = np.array([corners.min(axis=0) - 1, corners.max(axis=0) + 1]).clip(0, self.image.shape[::-1])
        (left, top), (right, bottom) = limits.astype(np.int64).tolist()
        step = max(_SIDE**2 // max(right - left, 1), 1)
        for start in range(top, bottom, step):
            rows = range(start, min(start + step, bottom))
            row, column = cells_under(shape, self.image.transform, rows, range(left, right))
            if len(row):
                window = Window(left, start, right - left, len(rows))
                codes, valid = (values[row - start, column - left] for values in self.read(window))
                present, counts = np.unique(codes[valid], return_counts=True)
                found.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
                found[None] += int((~valid).sum())
        return +found

    def cell_areas(self, window: Window) -> Array:
        """The area in m² of a cell in each row of the window."""
        transform = self.image.transform
        if crs.parse(self.crs).is_projected:
            return np.full(window.height, abs(transform.determinant) / self.metre**2)
        geod: Any = crs.parse(self.crs).get_geod()
        tops = transform.f + transform.e * (window.row_off + np.arange(window.height))
        across, down = [0, transform.a, transform.a, 0], np.array([0, 0, transform.e, transform.e])
        return np.abs([geod.polygon_area_perimeter(across, top + down)[0] for top in tops])


@contextmanager
def open_map(path: Path, stated: str | None = None) -> Iterator[ClassMap]:
    """Open a class map. `stated` overrides the file's CRS."""
    if not path.exists():
        raise UnreadableFileError(f"{path} does not exist. Check the path.", path)
    try:
        with open_input(path) as image:
            if not (stated or image.crs):
                raise LakeshoreError(f"{path} has no CRS. Assign one in a GIS.")
            if image.count != 1:
                raise LakeshoreError(
                    f"{path} has {image.count} bands. Give a map with one band of class codes."
                )
            yield ClassMap(
                path, image, crs.horizontal(stated or image.crs.to_wkt()), class_names(path, image)
            )
    except rasterio.errors.RasterioError as error:
        raise UnreadableFileError(
            f"{path} cannot be read as a map: {error.__cause__ or error}", path
        ) from None


def class_names(path: Path, image: Any) -> dict[int, str]:
    """The class names from our tags, else from GDAL's category names or the QGIS style beside the file."""
    entries = [
        (key.removeprefix("CLASS_"), name) for key, name in image.tags(1).items() if key[:6] == "CLASS_"
    ]
    categories = _elements(path.with_name(f"{path.name}.aux.xml"), "Category")
    entries = entries or [(str(code), item.text or "") for code, item in enumerate(categories)]
    palette = _elements(path.with_suffix(".qml"), "paletteEntry")
    entries = entries or [(item.get("value", ""), item.get("label", "")) for item in palette]
    legend = {int(code): one_line(name) for code, name in entries if code.isdecimal() and name.strip()}
    return {code: name for code, name in sorted(legend.items()) if code != image.nodata}


def _elements(path: Path, tag: str) -> list[ElementTree.Element]:
    try:
        return list(ElementTree.fromstring(path.read_bytes()).iter(tag))
    except (OSError, ElementTree.ParseError):
        return []
