"""Averages the defoliation over each forest compartment (the paper's table 5), and counts its dead trees."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.engine.stages.image_definitions import Measurement, Read
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE, Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.tables import write_csv
from lakeshore.io.vectors.features import Features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.io.vectors.writing import Batch, write_layers
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.defoliation import STAND_LIMITS, STAND_NAMES, class_of, range_of
from lakeshore.products.forest.layers import CENTRE, DAMAGE, NODATA, ForestLayers

_BATCH = 25  # compartments in a task
_WINDOW = 1024  # pixels
_LEAST_AREA, _LEAST_SHARE = 10.0, 0.01  # of lit crowns, in m² and of what is photographed
_EVALUATED = "evaluated"
_TAKEN = ("fid", "geom")  # column names that a GeoPackage reserves


def measure(
    runner: ImageRunner, layers: ForestLayers, features: Features, has_model: bool, with_dead: bool
) -> dict[str, Array]:
    """Have the workers add up the compartments, and return their columns."""

    def totals(name: str, read: tuple[Layer, ...], count: Callable[[Array, Read], Any]) -> Array:
        batches = (features.shapes[i : i + _BATCH] for i in range(0, len(features.shapes), _BATCH))
        parts = [Measurement(Outlines(shapes).stamp(), read, partial(count, shapes)) for shapes in batches]
        return np.concatenate(runner.measure("Adding up compartments", name, parts))

    read, dead = (layers.mask, *([layers.defoliation] if has_model else [])), None
    if with_dead:
        dead = totals("compartments-dead", (layers.dead,), partial(count_dead, layers, runner.pipeline.area))
    return describe(
        features, totals("compartments", read, partial(add_up, layers, has_model)), dead, layers.fine.cell
    )


def add_up(layers: ForestLayers, has_model: bool, shapes: Array, read: Read) -> list[list[float]]:
    """Count each shape's pixels: photographed, forest, and in each class. Then sum their defoliation."""
    grid, totals = layers.fine, np.zeros((len(shapes), 3 + len(DAMAGE)))
    for shape, row in zip(shapes, totals, strict=True):
        for window, inside in _windows_in(shape, grid):
            mask = read(layers.mask, window)[inside]
            percent = read(layers.defoliation, window)[inside] if has_model else np.empty(0)
            percent = percent[~np.isnan(percent)]
            counts = np.bincount(class_of(percent), minlength=len(DAMAGE))
            row += [np.sum(mask != NODATA), np.sum(mask == 1), *counts, percent.sum(dtype=float)]
    return totals.tolist()


def count_dead(layers: ForestLayers, area: Outlines | None, shapes: Array, read: Read) -> list[list[int]]:
    """Count in each shape the centres of dead crowns and the dead pixels, within the area of interest."""
    totals = np.zeros((len(shapes), 2), int)
    for shape, row in zip(shapes, totals, strict=True):
        for window, inside in _windows_in(shape, layers.dead_grid):
            centres = inside & (read(layers.dead_crowns, window) == CENTRE)
            row[0] += np.sum(centres & area.cover(window) if area else centres)
        for window, inside in _windows_in(shape, layers.fine):
            row[1] += np.sum(read(layers.dead, window)[inside] == 1)
    return totals.tolist()


def _windows_in(shape: Any, grid: RasterGrid) -> Iterator[tuple[RasterGrid, Array]]:
    """Yield the windows of a grid that hold a part of the shape, each with the cells of that part."""
    part = grid.under(Bounds(*shape.bounds))
    for window in part.windows(_WINDOW) if part else ():
        if (inside := Outlines(np.array([shape])).near(window.bounds).cover(window)).any():
            yield window, inside


def describe(features: Features, totals: Array, dead: Array | None, cell: float) -> dict[str, Array]:
    """Turn the totals of `add_up` and `count_dead` into columns, which follow those of the user's file.

    A compartment that is not evaluated has no defoliation or class.
    """
    seen, forest, counts = totals[:, 0], totals[:, 1], totals[:, 2:-1]
    least, rated = np.maximum(_LEAST_AREA / cell**2, _LEAST_SHARE * seen), counts.sum(axis=1)
    reasons = {
        "outside the photographs": seen == 0,
        "no forest": forest < least,
        "no end members": rated == 0,
        "in shade": rated < least,
    }
    status = np.select(list(reasons.values()), [f"not evaluated: {text}" for text in reasons], _EVALUATED)
    rated = np.where(status == _EVALUATED, rated, np.nan)
    mean = (totals[:, -1] / rated).round(2)
    computed = {
        "status": status.astype(object),
        "defoliation": mean,
        "defoliation_class": np.where(np.isnan(mean), np.nan, class_of(mean)),
        "stand_damage": np.where(
            np.isnan(mean), "", np.array(STAND_NAMES)[class_of(mean, STAND_LIMITS)]
        ).astype(object),
        "hectares": (shapely.area(features.shapes) / HECTARE).round(4),
        "photographed_hectares": (seen * cell**2 / HECTARE).round(4),
        "forest_hectares": (forest * cell**2 / HECTARE).round(4),
    } | {f"class_{item.code}_percent": (100 * counts[:, item.code] / rated).round(2) for item in DAMAGE}
    if dead is not None:
        trees, pixels = np.where(seen > 0, dead.T, np.nan)
        computed |= {"dead_trees": trees, "dead_hectares": (pixels * cell**2 / HECTARE).round(4)}
    given: dict[str, Array] = {}
    for name, cells in features.attributes.items():
        while name.lower() in (*_TAKEN, *computed, *map(str.lower, given)):
            name += "_given"
        given[name] = np.array(cells, object)
    return (given or {"compartment": np.array(features.labels, object)}) | computed


def summarise(columns: dict[str, Array]) -> dict[str, Any]:
    """Count the compartments in each class of damage, and those not evaluated for each reason."""
    means = columns["defoliation"]
    counts = np.bincount(class_of(means[~np.isnan(means)], STAND_LIMITS), minlength=len(STAND_LIMITS))
    return {
        "classes": [
            {"range": range_of(code, STAND_LIMITS), "name": name, "count": count}
            for code, (name, count) in enumerate(zip(STAND_NAMES, counts.tolist(), strict=True))
        ],
        "not_evaluated": dict(
            Counter(text.partition(": ")[2] for text in columns["status"] if text != _EVALUATED)
        ),
    }


def write_table(columns: dict[str, Array], path: Path) -> None:
    """Write the compartments as CSV."""
    cells: Sequence[list[Any]] = [column.tolist() for column in columns.values()]
    rows = ([_cell(value) for value in row] for row in zip(*cells, strict=True))
    write_csv(path, [list(columns), *rows])


def _cell(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return "" if np.isnan(value) else int(value) if value.is_integer() else value


def write_outlines(shapes: Array, columns: dict[str, Array], crs: str, path: Path) -> None:
    """Write the compartments as polygons in a GeoPackage."""
    whole = [shapely.MultiPolygon(list(Outlines(np.array([shape])).polygons())) for shape in shapes]
    write_layers(path, [Batch(path.stem, "MultiPolygon", shapely.to_wkb(whole), columns)], crs)
