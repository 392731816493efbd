"""Turns the maps of a run into the overlays, pictures with a legend, that the report's viewer shows."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds
from lakeshore.io.cube.layers import MapClass
from lakeshore.io.rasters.class_maps import open_map
from lakeshore.io.rasters.gdal import open_raster
from lakeshore.report.pictures import (
    RELIEF,
    Overlay,
    Picture,
    View,
    class_overlay,
    hillshade_pictures,
    ramp_overlay,
)

LONGEST_SIDE = 2000  # pixels of a picture of the whole map
MOST_SITES = 100  # that get a picture of their own
_SHORTEST_SIDE = 250  # pixels of a site's picture
_THREADS = 2  # that draw maps; GDAL, NumPy and Pillow let them run side by side
_COVERAGE = (MapClass(1, "Tile with points", "#b9dcc0"), MapClass(2, "Failed tile", "#c8322b"))


def sites_of(summary: dict[str, Any]) -> list[Bounds]:
    """The scattered sites of an output, the largest first. A compact one has none."""
    return [Bounds(*site) for site in summary.get("sites", ())]


def windows_for(sites: Sequence[Bounds]) -> list[tuple[Bounds | None, int]]:
    """The part of a map that each picture shows, None for all of it, with the most pixels along its side."""
    side = max(int(LONGEST_SIDE / math.sqrt(len(sites) or 1)), _SHORTEST_SIDE)
    whole: list[tuple[Bounds | None, int]] = [] if 0 < len(sites) <= MOST_SITES else [(None, LONGEST_SIDE)]
    return [*whole, *((site, side) for site in sites[:MOST_SITES])]


def overlays_of_points(folder: Path, summary: dict[str, Any]) -> list[Overlay]:
    """An overlay for each shown map of the point products, except those that the user has deleted."""

    def draw(entry: dict[str, Any]) -> Overlay:
        style = entry.get("unit", "1"), entry.get("relief", False)
        return map_overlay(folder / entry["file"], sites_of(summary), entry["title"], *style)

    shown = [*summary["maps"], *(entry for entry in summary["surfaces"] if entry["shown"])]
    with ThreadPoolExecutor(_THREADS) as threads:
        return list(threads.map(draw, [entry for entry in shown if (folder / entry["file"]).exists()]))


def relief_file(folder: Path, summary: dict[str, Any]) -> Path | None:
    """The map of elevations to shade. Where there are two, the surface shows more than the terrain."""
    entries = [
        entry for entry in summary["surfaces"] if entry.get("relief") and (folder / entry["file"]).exists()
    ]
    return folder / max(entries, key=lambda entry: entry["highest"])["file"] if entries else None


def hillshade_of(folder: Path, summary: dict[str, Any]) -> list[Picture]:
    file = relief_file(folder, summary)
    return hillshade_pictures(read_views(file, sites_of(summary))) if file else []


def map_overlay(
    path: Path, sites: Sequence[Bounds], title: str, unit: str = "1", relief: bool = False
) -> Overlay:
    """Make an overlay of a map, from its overviews if it is large. A `relief` holds elevations."""
    views = read_views(path, sites)
    if views[0].values.dtype.kind != "f":
        return class_overlay(title, views, legend_of(path))
    return ramp_overlay(title, views, unit, RELIEF) if relief else ramp_overlay(title, views, unit)


def legend_of(path: Path) -> list[MapClass]:
    """The classes that a map's file names."""
    with open_map(path) as source:
        colours = source.colours()
        return [MapClass(code, name, colours[code]) for code, name in sorted(source.names.items())]


def coverage_overlay(tiles: dict[Tile, bool], size: int) -> Overlay:
    """Make an overlay of the tiles that have points. `tiles` are False where they have failed."""
    columns, rows = zip(*tiles, strict=True)
    box = Bounds(
        *tile_bounds((min(columns), min(rows)), size)[:2], *tile_bounds((max(columns), max(rows)), size)[2:]
    )
    grid = RasterGrid.around(box, size * math.ceil(max(box.width, box.height) / size / LONGEST_SIDE))
    down = ((grid.north - (np.array(rows) + 0.5) * size) / grid.cell).astype(int)
    across = (((np.array(columns) + 0.5) * size - grid.west) / grid.cell).astype(int)
    np.maximum.at(
        codes := np.zeros(grid.shape, np.uint8), (down, across), np.where(list(tiles.values()), 1, 2)
    )
    return class_overlay("Coverage", [View(grid.bounds, codes)], _COVERAGE)


def read_views(path: Path, sites: Sequence[Bounds]) -> list[View]:
    """Read a map for the pictures of `windows_for`. A map that lies at none of the sites is read whole."""
    with open_raster(path) as source:
        whole = RasterGrid(source.bounds.left, source.bounds.top, source.res[0], *source.shape)
        parts = [(whole.under(box) if box else whole, side) for box, side in windows_for(sites)]
        views = []
        for part, side in [(part, side) for part, side in parts if part] or [(whole, LONGEST_SIDE)]:
            step = math.ceil(max(part.shape) / side)
            shape = tuple(math.ceil(length / step) for length in part.shape)
            window = Window.from_slices(*whole.slices(part))
            views.append(View(part.bounds, source.read(1, window=window, out_shape=shape)))
        return views
