"""The maps of a run as the report's viewer shows them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.classmap import open_map
from lakeshore.catalog.frame import Frame
from lakeshore.catalog.grid import Bounds, Tile, outline
from lakeshore.cube.layers import MapClass
from lakeshore.kernels.compiling import Array
from lakeshore.rasters import open_raster
from lakeshore.report.viewer import DIFFERENCE, RELIEF, Sheet, class_sheet, ramp_sheet

_LONGEST_SIDE = 2000  # pixels
_LEAST_REACH = 0.2  # metres at the end of the ramp, so that good strips look pale
_COVERAGE = (MapClass(1, "Tile with points", "#b9dcc0"), MapClass(2, "Failed tile", "#c8322b"))


def sheets_of_points(folder: Path, summary: dict[str, Any]) -> Iterator[Sheet]:
    """Without the maps of earlier runs that the user has since deleted."""
    for entry in summary["maps"]:
        if (folder / entry["file"]).exists():
            yield map_sheet(folder / entry["file"], entry["title"])
    for entry in summary["surfaces"]:
        if entry["shown"] and (folder / entry["file"]).exists():
            yield map_sheet(folder / entry["file"], entry["title"], entry["unit"], entry["relief"])
    if (strips := summary["strip_quality"]) and (folder / strips["file"]).exists():
        bounds, values = _read_small(folder / strips["file"])
        reach = max(strips["percentile_95"], _LEAST_REACH)
        yield ramp_sheet("Later strip above the earlier", bounds, values, "m", DIFFERENCE, reach)


def map_sheet(path: Path, title: str, unit: str = "1", relief: bool = False) -> Sheet:
    """From its overviews when it is large. A relief is lit from the north-west."""
    bounds, values = _read_small(path)
    if values.dtype.kind != "f":
        with open_map(path) as source:
            colours = source.colours()
            classes = [MapClass(code, name, colours[code]) for code, name in source.names.items()]
        return class_sheet(title, bounds, values, sorted(classes, key=lambda item: item.code))
    if not relief:
        return ramp_sheet(title, bounds, values, unit)
    padded = np.pad(values, 1, mode="edge")
    rise = np.nan_to_num(padded[2:, 2:] - padded[:-2, :-2]) / (2 * bounds.width / values.shape[1])
    light = 0.8 + 0.2 * np.tanh(3 * rise) - 0.3 * np.clip(-rise, 0, 1)
    return ramp_sheet(title, bounds, values, unit, RELIEF, light=light)


def coverage_sheet(tiles: dict[Tile, bool], size: int) -> Sheet:
    """`tiles` are False where they have failed."""
    columns, rows = zip(*tiles, strict=True)
    box = Bounds(*outline((min(columns), min(rows)), size)[:2], *outline((max(columns), max(rows)), size)[2:])
    frame = Frame.around(box, size * math.ceil(max(box.width, box.height) / size / _LONGEST_SIDE))
    down = ((frame.north - (np.array(rows) + 0.5) * size) / frame.cell).astype(int)
    across = (((np.array(columns) + 0.5) * size - frame.west) / frame.cell).astype(int)
    np.maximum.at(
        codes := np.zeros(frame.shape, np.uint8), (down, across), np.where(list(tiles.values()), 1, 2)
    )
    return class_sheet("Coverage", frame.bounds, codes, _COVERAGE)


def _read_small(path: Path) -> tuple[Bounds, Array]:
    with open_raster(path) as source:
        step = math.ceil(max(source.shape) / _LONGEST_SIDE)
        shape = tuple(math.ceil(side / step) for side in source.shape)
        return Bounds(*source.bounds), source.read(1, out_shape=shape)
