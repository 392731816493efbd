"""A finished run, to look at."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from rasterio import Affine

import lakeshore
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import write_mosaic
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import PathLike, locate, read_json
from lakeshore.io.summary import products_of
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.products.registry import stored_products
from lakeshore.products.wetland import explanation
from lakeshore.products.wetland.explanation import (
    CLASSES,
    Explanation,
    classify_part,
    rules_of,
)
from lakeshore.query.profiles import points_along
from lakeshore.query.windows import part_of, read_window
from lakeshore.query.zonal import zonal_statistics
from lakeshore.report.plots import draw_map, draw_profile
from lakeshore.report.records import Page, as_html
from lakeshore.report.tables import problem_lines
from lakeshore.report.terminal import result_lines
from lakeshore.report.viewer import class_overlay, ramp_overlay, render

if TYPE_CHECKING:
    import xarray as xr

Box = Sequence[float]
"""West, south, east and north, in the map's CRS."""

_LARGEST = 2000  # cells along a picture


class Results:
    """The output folder of a run. A layer is named as in the cube, such as "wetland/ndsm"."""

    def __init__(self, output: PathLike) -> None:
        self.folder: Path = self._open(locate(output)).path.parent
        self.summary: dict[str, Any] = read_json(self.folder / "run.json")
        """The content of run.json."""
        if self.summary is None:
            raise LakeshoreError(f"{self.folder} has no run.json. Repeat its run, or use open_cube.")

    @cached_property
    def cube(self) -> "xr.DataTree":
        """Every layer, as lazy xarray."""
        return lakeshore.open_cube(self.folder)

    @property
    def products(self) -> dict[str, dict[str, Any]]:
        """Each product in the folder, with its files and the settings, inputs and problems of its run."""
        return products_of(self.summary)

    @property
    def warnings(self) -> list[str]:
        """Those of the latest run."""
        return self.summary["warnings"]

    @property
    def failures(self) -> list[str]:
        """The files, tiles or dates that the latest run had to do without."""
        return self.summary["failures"]

    @property
    def layers(self) -> pd.DataFrame:
        rows = {name: (own.description, own.unit, own.cell) for name, own in self._store.layers().items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["description", "unit", "cell"])

    def read(self, layer: str, bounds: Box | None = None, *, largest: int = _LARGEST) -> "xr.DataArray":
        """A layer in memory. With over `largest` cells along a side it is sampled, so any extent will do."""
        import rioxarray  # noqa: F401 (it gives xarray `.rio`; a script that only runs need not load either)
        import xarray as xr

        own, grid, values = self._window(layer, bounds, largest)
        y, x = grid.centres()
        attributes = own.attributes() | {"cell_size": grid.cell}
        attributes = {key: value for key, value in attributes.items() if key not in ("frame", "nodata")}
        array: Any = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), layer.partition("/")[2], attributes)
        array = array.rio.write_crs(self._store.crs).rio.write_transform(Affine(*grid.transform))
        return array.rio.write_nodata(own.nodata)

    def plot(self, layer: str = CLASSES, bounds: Box | None = None, *, ax: Any = None, **style: Any) -> Any:
        """Draw a layer with its legend, and return matplotlib's axes. `style` goes to `imshow`."""
        window = self._window(layer, bounds, _LARGEST)
        draw_map(ax := ax or _new_axes(), *window, **style)
        return ax

    def explore(self, layers: str | Sequence[str] = CLASSES, bounds: Box | None = None) -> Page:
        """A map to pan and zoom, which shows the coordinates and the class under the pointer."""
        overlays = []
        for name in [layers] if isinstance(layers, str) else layers:
            own, grid, values = self._window(name, bounds, _LARGEST)
            overlays.append(
                class_overlay(name, grid.bounds, values, own.classes)
                if own.classes
                else ramp_overlay(name, grid.bounds, np.where(values == own.nodata, np.nan, values), own.unit)
            )
        return Page(render("map.html", overlays, name=self.folder.name))

    def points(self, line: Sequence[Sequence[float]], *, width: float = 2) -> pd.DataFrame:
        """The points in a band along a line of (x, y). The files under it are read again."""
        return pd.DataFrame(points_along(Output(self.folder), line, width))

    def plot_profile(
        self, line: Sequence[Sequence[float]], *, width: float = 2, by: str = "classification", ax: Any = None
    ) -> Any:
        """Draw those points from the side, coloured by `classification`, `return_number` or `source_id`."""
        if by not in ("classification", "return_number", "source_id"):
            raise LakeshoreError(f"by is '{by}'. Give classification, return_number or source_id.")
        points = points_along(Output(self.folder), line, width)
        draw_profile(ax := ax or _new_axes(size=(10, 3)), points, by)
        return ax

    def why(self, x: float, y: float) -> Explanation:
        """The wetland rules that gave a place its class, with the values that they saw."""
        return explanation.why(self.folder, x, y)

    def try_thresholds(
        self, bounds: Box | None = None, *, plot: bool = True, **thresholds: float
    ) -> pd.DataFrame:
        """The hectares of each wetland class in a window, before and after. Nothing is written.

        Both maps are drawn too. They show the rules alone, without masks and smoothing.
        """
        cube = self._store
        rules, layer = rules_of(cube), cube.layer(CLASSES)
        part = part_of(cube, layer, bounds)
        maps = classify_part(cube, part, rules, rules.with_thresholds(thresholds, "try_thresholds"))
        maps_by_name = dict(zip(("before", "after"), maps, strict=True))
        for ax, (name, codes) in (
            zip(_new_axes(2, (11, 4)), maps_by_name.items(), strict=True) if plot else ()
        ):
            draw_map(ax, replace(layer, description=name.title()), part, codes, legend=name == "after")
        counts = {
            name: np.bincount(own.ravel(), minlength=256)[list(rules.names)]
            for name, own in maps_by_name.items()
        }
        return pd.DataFrame(counts, list(rules.names.values())) * part.cell**2 / HECTARE

    def statistics(self, polygons: Any, layer: str = CLASSES, *, crs: str | None = None) -> pd.DataFrame:
        """For each polygon its own columns and the hectares with a value, and then those of each class or
        the `mean`, `sd`, `min` and `max`. `polygons` are a vector file, or shapely's in the map's CRS.
        """
        cube, given = self._store, {}
        if isinstance(polygons, str | os.PathLike):
            features = read_features(
                VectorFile(locate(polygons), crs, crs_key="crs"), cube.crs
            ).require_polygons()
            polygons, given = features.shapes, features.attributes
        if hasattr(polygons, "to_crs"):  # of GeoPandas
            polygons = polygons.to_crs(cube.crs).geometry
        found = zonal_statistics(cube, cube.layer(layer), np.atleast_1d(np.array(polygons, object)))
        return pd.concat([pd.DataFrame(given), pd.DataFrame(found)], axis=1)

    def export(self, layer: str, path: PathLike) -> None:
        """Write a layer as a cloud-optimised GeoTIFF."""
        export_layer(self.folder, layer, locate(path))

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return "\n".join([*summary_lines(self), *problem_lines(self.warnings, self.failures)])

    def _repr_html_(self) -> str:
        return as_html(repr(self))

    @property
    def _store(self) -> Cube:
        """Opened anew, since another run may have changed it."""
        return self._open(self.folder)

    @staticmethod
    def _open(folder: Path) -> Cube:
        return Cube.open(folder).require_complete()

    def _window(self, layer: str, bounds: Box | None, largest: int) -> tuple[Layer, RasterGrid, Any]:
        own = (cube := self._store).layer(layer)
        return own, *read_window(cube, own, part_of(cube, own, bounds), max(largest, 1))


def summary_lines(results: Results) -> list[str]:
    """What the terminal shows of a finished run, without its problems."""
    of_products = [spec.lines(results.summary) for spec in stored_products(results.summary)]
    return result_lines(results.folder, results.summary, of_products)


def _new_axes(count: int = 1, size: tuple[float, float] = (8, 5)) -> Any:
    from matplotlib import pyplot  # which chooses a display

    return pyplot.subplots(1, count, figsize=size, layout="constrained", sharey=True)[1]


def export_layer(output: Path, name: str, destination: Path) -> None:
    cube = Cube.open(locate(output)).require_complete(name.partition("/")[0])
    layer = cube.layer(name)
    destination = locate(destination)
    if destination.suffix.lower() not in (".tif", ".tiff") or destination.is_dir():
        raise LakeshoreError(f"{destination} is not the name of a GeoTIFF. Give -o a file that ends in .tif.")
    write_mosaic(cube, layer, destination, count=False)
