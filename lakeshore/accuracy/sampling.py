"""Draws a sample of a class map's cells for a field check, and writes it as a file of points.

The sample is either stratified by class or a regular grid. `draw_sample` is the entry point.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from rasterio.features import geometry_mask
from rasterio.windows import Window, bounds

from lakeshore.accuracy.designs import STRATUM, STRATUM_AREA
from lakeshore.errors import LakeshoreError, remarks_on
from lakeshore.io import crs
from lakeshore.io.rasters.class_maps import ClassMap, open_map
from lakeshore.io.storage import url_of
from lakeshore.io.vectors.classes import class_key
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.writing import check_destination, write_points
from lakeshore.kernels.compiling import Array

MOST_POINTS = 1_000_000


class Draw(NamedTuple):
    """One drawn cell, with its mapped class."""

    row: int
    column: int
    code: int


def draw_stratified(
    source: ClassMap, per_class: int, avoid: shapely.STRtree, random: np.random.Generator
) -> list[Draw]:
    """Draw a simple random sample of each class's cells, or all of them where a class has too few."""
    sizes: Counter[int] = Counter()
    for _, codes, valid in _eligible(source, avoid):
        sizes.update(
            dict(zip(*(part.tolist() for part in np.unique(codes[valid], return_counts=True)), strict=True))
        )
    ranks = {
        code: random.choice(size, min(per_class, size), replace=False) for code, size in sorted(sizes.items())
    }
    draws = []
    for window, codes, valid in _eligible(source, avoid):
        for code in np.unique(codes[valid]).tolist():
            cells = np.flatnonzero(valid & (codes == code))
            here = ranks[code][(ranks[code] >= 0) & (ranks[code] < len(cells))]
            draws += _draws(window, codes, *np.divmod(np.sort(cells[here]), window.width))
            ranks[code] -= len(cells)
    return draws


def draw_grid(
    source: ClassMap, spacing: float, avoid: shapely.STRtree, random: np.random.Generator
) -> list[Draw]:
    """Draw a cell every `spacing` metres from a random start, so that each cell has the same chance."""
    steps = [spacing * source.metre / size for size in source.image.res[::-1]]
    rows, columns = (
        np.floor((np.arange(math.ceil(length / step)) + random.random()) * step).astype(np.int64)
        for length, step in zip(source.image.shape, steps, strict=True)
    )
    draws = []
    for window, codes, valid in _eligible(source, avoid):
        down, across = rows - window.row_off, columns - window.col_off
        row, column = np.meshgrid(
            down[(down >= 0) & (down < window.height)],
            across[(across >= 0) & (across < window.width)],
            indexing="ij",
        )
        draws += _draws(window, codes, row[valid[row, column]], column[valid[row, column]])
    return draws


def _eligible(source: ClassMap, avoid: shapely.STRtree) -> Iterator[tuple[Window, Array, Array]]:
    """Yield each window, its codes, and a mask of the cells that have data and touch nothing in `avoid`."""
    for window in source.windows():
        codes, valid = source.read(window)
        near: Any = avoid.geometries[avoid.query(shapely.box(*bounds(window, source.image.transform)))]
        if len(near):
            valid &= geometry_mask(near, codes.shape, source.image.window_transform(window), all_touched=True)
        yield window, codes, valid


def _draws(window: Window, codes: Array, rows: Array, columns: Array) -> list[Draw]:
    places = zip(rows.tolist(), columns.tolist(), codes[rows, columns].tolist(), strict=True)
    return [Draw(window.row_off + row, window.col_off + column, code) for row, column, code in places]


@dataclass(frozen=True)
class Design:
    """How to draw a sample: so many points of each class or a grid, and which features to keep away from."""

    per_class: int
    spacing: float | None  # metres of a grid, which then takes the place of `per_class`
    seed: int
    avoid: VectorFile | None
    distance: float  # metres to keep from those features


def draw_sample(path: Path, destination: Path, design: Design) -> tuple[dict[str, int], list[str], list[str]]:
    """Draw a sample and write it to `destination`.

    Returns the points in each mapped class, warnings, and the classes of the legend that the map lacks.
    """
    check_destination(destination)
    if url_of(destination) and destination.suffix.lower() == ".shp":
        raise LakeshoreError(f"{destination} is a Shapefile, which needs a disk. Write a .gpkg instead.")
    random = np.random.default_rng(design.seed)
    with open_map(path) as source:
        hectares = source.hectares()
        names = {code: source.names.get(code, str(code)) for code in hectares}
        avoided = read_features(design.avoid, source.crs) if design.avoid else None
        shapes = avoided.shapes if avoided else np.empty(0, object)
        avoid = shapely.STRtree(
            shapely.buffer(shapes, design.distance * source.metre) if design.distance else shapes
        )
        if design.spacing is None:
            draws = draw_stratified(source, design.per_class, avoid, random)
        else:
            _check_spacing(source, design.spacing)
            draws = draw_grid(source, design.spacing, avoid, random)
        if not draws:
            raise LakeshoreError(f"No point falls on {path}. Give a smaller --spacing or --distance.")
        if design.spacing is None:  # so that neither the id nor the order tells the crew the mapped class
            draws = [draws[i] for i in random.permutation(len(draws))]
        _write(source, draws, names, _strata(names, hectares, design), destination)
        absent = [name for code, name in source.names.items() if code not in hectares]
    drawn = Counter(draw.code for draw in draws)
    short = [
        name for code, name in names.items() if drawn[code] < (2 if design.spacing else design.per_class)
    ]
    problem = (
        "Fewer than two points, too few for an interval"
        if design.spacing
        else "Fewer cells than points asked for, so all were taken"
    )
    warnings = [*(avoided.notes if avoided else []), *remarks_on({problem: short}, 10)]
    return {name: drawn[code] for code, name in names.items()}, warnings, absent


def _check_spacing(source: ClassMap, spacing: float) -> None:
    width, height = np.array(source.image.res) / source.metre
    least = max(width, height, np.sqrt(width * height * np.prod(source.image.shape) / MOST_POINTS))
    if not least <= spacing < np.inf:
        raise LakeshoreError(
            f"--spacing {spacing:g} is too fine for {source.path}. Give {np.ceil(least):g} m or more."
        )


def _strata(
    names: dict[int, str], hectares: dict[int, float], design: Design
) -> dict[int, tuple[str, float]]:
    """The name and hectares of each code's stratum. They go with the points, since the map may change."""
    if design.spacing is not None:
        return dict.fromkeys(names, ("grid", round(sum(hectares.values()), 6)))
    uses = Counter(map(class_key, names.values()))
    return {
        code: (name if uses[class_key(name)] == 1 else f"{name} ({code})", round(hectares[code], 8))
        for code, name in names.items()
    }


def _write(
    source: ClassMap,
    draws: list[Draw],
    names: dict[int, str],
    strata: dict[int, tuple[str, float]],
    destination: Path,
) -> None:
    rows, columns, codes = np.array(draws).T
    x, y = source.image.transform @ (columns + 0.5, rows + 0.5)
    longitude, latitude = np.round(crs.transformer(source.crs, crs.DEGREES).transform(x, y), 7)
    table = {
        "id": np.arange(1, len(draws) + 1),
        "class": np.full(len(draws), "", object),
        "mapped": np.array([names[code] for code in codes], object),
        "longitude": longitude,
        "latitude": latitude,
    }
    last = {
        STRATUM: np.array([strata[code][0] for code in codes], object),
        STRATUM_AREA: np.array([strata[code][1] for code in codes]),
    }
    write_points(destination, x, y, source.crs, table, last)
