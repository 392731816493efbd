"""Computes the height statistics of field plots, as `measuring` does for the cells of the map.

A plot need not follow the cells, so its points are read again from the point files of a finished run.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.engine.rereading import is_simulated, recall_settings, require_same_files, reread_points
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate
from lakeshore.io.vectors.features import Features, read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import sample
from lakeshore.products.floodplain.measuring import (
    DTM,
    FLAGS,
    are_measured,
    are_woody,
    describe_groups,
    kind_of,
)
from lakeshore.products.floodplain.settings import FloodplainSettings
from lakeshore.products.terrain.candidates import CELL_STEPS
from lakeshore.products.terrain.heights import above
from lakeshore.products.terrain.layers import DRAFT

KINDS = {0: "Outside the survey"} | {flag.code: flag.name for flag in FLAGS}
_WIDEST = 500  # metres; the widest plot


@dataclass(frozen=True)
class Measured:
    """The statistics of the field plots in one run. Each array or list has an item for each plot."""

    plots: Features
    statistics: Columns
    kinds: Array  # keys of KINDS
    heights: list[Array]  # of the measured points above the trend surface, in rising order
    settings: FloodplainSettings
    simulated: bool

    def rows(self) -> list[list[Any]]:
        """A table with a header, and a row for each plot: its columns in the file, and its statistics."""
        columns = self.plots.attributes
        numbers = ([f"{value:.6g}" for value in column] for column in self.statistics.values())
        found = (["" if text == "nan" else float(text) for text in column] for column in numbers)
        body = zip(
            self.plots.labels, *columns.values(), (KINDS[kind] for kind in self.kinds), *found, strict=True
        )
        return [["plot", *columns, "kind", *self.statistics], *map(list, body)]


def open_plots(folder: Path, file: VectorFile) -> tuple[Output, Cube, Features]:
    """Open a finished floodplain run, and read the plot file into its CRS."""
    output = Output(locate(folder))
    cube = Cube.open(output.folder).require_complete("floodplain")
    if DTM.name not in cube.layers("floodplain"):
        raise LakeshoreError(f"{folder} holds no herb maps. Run its survey with --products floodplain first.")
    return output, cube, read_features(file, cube.crs)


def measure_plots(folder: Path, file: VectorFile, radius: float) -> Measured:
    """Compute each plot's statistics in the run in `folder`. A plot that is a point gets `radius` metres."""
    output, cube, plots = open_plots(folder, file)
    require_same_files(output, "floodplain", "terrain")
    stored = recall_settings(output, "floodplain")
    settings = FloodplainSettings(**{key: stored[key] for key in FloodplainSettings.model_fields})
    shapes = plots.areas(radius, _WIDEST, "--radius")
    found = _points_in(output, shapes)
    if not found:
        raise LakeshoreError(f"No plot of {file.path} holds a point of {folder}. Check the file and its CRS.")
    parts, heights = [], [np.empty(0)] * len(shapes)
    for number, points in found.items():
        box = Bounds(*shapes[number].bounds).grown(1).cells(1)
        # Herbs are measured from the trend surface, and woody plants are told by the terrain.
        height, above_terrain = (_above(cube, layer, box, points) for layer in (DTM, DRAFT))
        woody = are_woody(above_terrain, points["meaning"], settings)
        parts.append({"plot": np.full(len(height), number, np.int32), "height": height, "woody": woody})
        heights[number] = np.sort(height[are_measured(height, woody, settings)]).astype(float)
    groups, height, woody = concatenate(parts).values()
    columns = describe_groups(groups, len(shapes), height, woody, settings)
    return Measured(
        plots, columns, kind_of(columns, settings), heights, settings, is_simulated(output, "floodplain")
    )


def _points_in(output: Output, shapes: Array) -> dict[int, Columns]:
    """The points inside each shape that has any, by the shape's index."""
    boxes, parts = [Bounds(*shape.bounds) for shape in shapes], dict[int, list[Columns]]()
    for points in reread_points(output, "floodplain", boxes):
        x, y = points["x"] / STEPS, points["y"] / STEPS
        span = Bounds(x.min(), y.min(), x.max(), y.max()) if len(x) else Bounds(*[math.inf] * 4)
        for number in (number for number, box in enumerate(boxes) if box.meets(span)):
            west, south, east, north = boxes[number]
            near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            # A point on the outline belongs to the plot north or east of it, as it does with cells.
            if len(inside := near[shapely.contains_xy(shapes[number], x[near] + 1e-6, y[near] + 2e-6)]):
                wanted = {name: points[name] for name in ("x", "y", "z", "meaning")}
                parts.setdefault(number, []).append(select(wanted, inside))
    return {number: concatenate(batches) for number, batches in parts.items()}


def _above(cube: Cube, layer: Layer, box: Bounds, points: Columns) -> Array:
    """The height of the points above a terrain layer of the cube, in metres."""
    x, y = (
        (points[axis] - round(edge * STEPS)).astype(np.int32) for axis, edge in zip("xy", box, strict=False)
    )
    return above(
        points["z"], sample(np.ascontiguousarray(cube.read_box(layer, box)[::-1]), x, y, CELL_STEPS, 0)
    )
