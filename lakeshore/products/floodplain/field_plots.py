"""Computes the height statistics of field plots, as `measuring` does for the cells of the map.

A plot need not follow the cells, so its points are read again from the point files of a finished run.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.rereading import (
    is_simulated,
    recall_settings,
    require_same_files,
    require_unchanged,
    sources_under,
    was_noise,
)
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.classes import in_landscape
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.cleaning import STAMP, first_copies, point_keys, stamps
from lakeshore.io.points.conversion import load_points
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
from lakeshore.products.workers import Workers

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


def measure_plots(folder: Path, file: VectorFile, radius: float, workers: Workers) -> Measured:
    """Compute each plot's statistics in the run in `folder`. A plot that is a point gets `radius` metres."""
    output, cube, plots = open_plots(folder, file)
    require_same_files(output, "floodplain", "terrain")
    stored = recall_settings(output, "floodplain")
    settings = FloodplainSettings(**{key: stored[key] for key in FloodplainSettings.model_fields})
    shapes = plots.areas(radius, _WIDEST, "--radius")
    found = _points_in(output, cube, shapes, workers)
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


def _points_in(output: Output, cube: Cube, shapes: Array, workers: Workers) -> dict[int, Columns]:
    """The points inside each shape that has any, by the shape's index. A duplicate comes once."""
    touched = sources_under(output, "floodplain", list(shapes))
    require_unchanged(output, [source for source, _ in touched])
    tasks = [
        partial(_clip_span, cube, source, span, dict(zip(near.tolist(), shapes[near], strict=True)))
        for source, near in touched
        for span in range(len(source.span_counts))
    ]
    parts = defaultdict[int, list[Columns]](list)
    with workers.started(sum(source.count for source, _ in touched)) as gather:
        for clipped in gather("Reading the plots' points", tasks):
            for number, points in clipped.items():
                parts[number].append(points)
    joined = {number: concatenate(batches) for number, batches in parts.items()}
    return {number: select(points, first_copies(point_keys(points))) for number, points in joined.items()}


def _clip_span(cube: Cube, source: Source, span: int, shapes: dict[int, Any]) -> dict[int, Columns]:
    """On a worker: the points of one span in each shape that has any, without noise."""
    points = load_points(source.path, source.header().spans[span], source.conversion, "laspy")
    x, y, found = points["x"] / STEPS, points["y"] / STEPS, {}
    wanted = {name: points[name] for name in ("x", "y", "z", "meaning")} | {STAMP: stamps(points)}
    for number, shape in shapes.items():
        west, south, east, north = shape.bounds
        near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        # A point on the outline belongs to the plot north or east of it, as it does with cells.
        inside = select(wanted, near[shapely.contains_xy(shape, x[near] + 1e-6, y[near] + 2e-6)])
        if len(inside["x"]) and (kept := in_landscape(inside["meaning"]) & ~was_noise(cube, inside)).any():
            found[number] = select(inside, kept)
    return found


def _above(cube: Cube, layer: Layer, box: Bounds, points: Columns) -> Array:
    """The height of the points above a terrain layer of the cube, in metres."""
    x, y = (
        (points[axis] - round(edge * STEPS)).astype(np.int32) for axis, edge in zip("xy", box, strict=False)
    )
    return above(
        points["z"], sample(np.ascontiguousarray(cube.read_box(layer, box)[::-1]), x, y, CELL_STEPS, 0)
    )
