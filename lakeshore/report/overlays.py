"""Turns the maps of a run into the overlays, pictures with a legend, that the report's viewer shows."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds
from lakeshore.io.cube.layers import MapClass
from lakeshore.io.rasters.class_maps import open_map
from lakeshore.io.rasters.gdal import open_raster
from lakeshore.kernels.compiling import Array
from lakeshore.report.viewer import RELIEF, Overlay, class_overlay, ramp_overlay

_LONGEST_SIDE = 2000  # pixels
_THREADS = 2  # that draw maps; GDAL, NumPy and Pillow let them run side by side
_COVERAGE = (MapClass(1, "Tile with points", "#b9dcc0"), MapClass(2, "Failed tile", "#c8322b"))


def overlays_of_points(folder: Path, summary: dict[str, Any]) -> list[Overlay]:
    """An overlay for each shown map of the point products, except those that the user has deleted."""

    def draw(entry: dict[str, Any]) -> Overlay:
        return map_overlay(
            folder / entry["file"], entry["title"], entry.get("unit", "1"), entry.get("relief", False)
        )

    shown = [*summary["maps"], *(entry for entry in summary["surfaces"] if entry["shown"])]
    with ThreadPoolExecutor(_THREADS) as threads:
        return list(threads.map(draw, [entry for entry in shown if (folder / entry["file"]).exists()]))


def map_overlay(path: Path, title: str, unit: str = "1", relief: bool = False) -> Overlay:
    """Make an overlay of a map, from its overviews if it is large. A relief is lit from the north-west."""
    bounds, values = read_overview(path)
    if values.dtype.kind != "f":
        with open_map(path) as source:
            colours = source.colours()
            classes = [MapClass(code, name, colours[code]) for code, name in source.names.items()]
        return class_overlay(title, bounds, values, sorted(classes, key=lambda item: item.code))
    if not relief:
        return ramp_overlay(title, bounds, values, unit)
    padded = np.pad(values, 1, mode="edge")
    rise = np.nan_to_num(padded[2:, 2:] - padded[:-2, :-2]) / (2 * bounds.width / values.shape[1])
    light = 0.8 + 0.2 * np.tanh(3 * rise) - 0.3 * np.clip(-rise, 0, 1)
    return ramp_overlay(title, bounds, values, unit, RELIEF, light=light)


def coverage_overlay(tiles: dict[Tile, bool], size: int) -> Overlay:
    """Make an overlay of the tiles that have points. `tiles` are False where they have failed."""
    columns, rows = zip(*tiles, strict=True)
    box = Bounds(
        *tile_bounds((min(columns), min(rows)), size)[:2], *tile_bounds((max(columns), max(rows)), size)[2:]
    )
    grid = RasterGrid.around(box, size * math.ceil(max(box.width, box.height) / size / _LONGEST_SIDE))
    down = ((grid.north - (np.array(rows) + 0.5) * size) / grid.cell).astype(int)
    across = (((np.array(columns) + 0.5) * size - grid.west) / grid.cell).astype(int)
    np.maximum.at(
        codes := np.zeros(grid.shape, np.uint8), (down, across), np.where(list(tiles.values()), 1, 2)
    )
    return class_overlay("Coverage", grid.bounds, codes, _COVERAGE)


def read_overview(path: Path) -> tuple[Bounds, Array]:
    """Read a map's bounds, and its values at no more than `_LONGEST_SIDE` pixels along a side."""
    with open_raster(path) as source:
        step = math.ceil(max(source.shape) / _LONGEST_SIDE)
        shape = tuple(math.ceil(side / step) for side in source.shape)
        return Bounds(*source.bounds), source.read(1, out_shape=shape)
