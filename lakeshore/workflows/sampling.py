"""Points for a field check of a class map, in a file that `assess` reads once it is filled in."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from lakeshore.accuracy.classmap import ClassMap, open_map
from lakeshore.accuracy.sampling import Draw, draw_grid, draw_stratified
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.field.features import read_features
from lakeshore.field.files import VectorFile
from lakeshore.field.writing import check_destination, write_points
from lakeshore.points import crs

MOST_POINTS = 1_000_000


@dataclass(frozen=True)
class Design:
    per_class: int
    spacing: float | None  # metres of a grid, which then takes the place of `per_class`
    seed: int
    avoid: VectorFile | None
    distance: float  # metres to keep from those features


def draw_sample(path: Path, destination: Path, design: Design) -> tuple[dict[str, int], list[str]]:
    """Return the number of points in each mapped class, and warnings."""
    check_destination(destination)
    random = np.random.default_rng(design.seed)
    with open_map(path) as source:
        names = {code: source.names.get(code, str(code)) for code in source.hectares()}
        taken = read_features(design.avoid, source.crs) if design.avoid else None
        shapes = taken.shapes if taken else np.empty(0, object)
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
        _write(source, draws, names, destination)
    drawn = Counter(draw.code for draw in draws)
    short = [
        name for code, name in names.items() if drawn[code] < (2 if design.spacing else design.per_class)
    ]
    problem = (
        "Fewer than two points, too few for an interval"
        if design.spacing
        else "Fewer cells than points asked for, so all were taken"
    )
    warnings = [*(taken.notes if taken else []), *([f"{problem}: {name_some(short, 10)}."] if short else [])]
    return {name: drawn[code] for code, name in names.items()}, warnings


def _check_spacing(source: ClassMap, spacing: float) -> None:
    width, height = np.array(source.image.res) / source.metre
    least = max(width, height, np.sqrt(width * height * np.prod(source.image.shape) / MOST_POINTS))
    if not least <= spacing < np.inf:
        raise LakeshoreError(
            f"--spacing {spacing:g} is too fine for {source.path}. Give {np.ceil(least):g} m or more."
        )


def _write(source: ClassMap, draws: list[Draw], names: dict[int, str], destination: Path) -> None:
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
    write_points(destination, x, y, source.crs, table)
