"""Cells of a class map, drawn for a field check."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely
from rasterio.features import geometry_mask
from rasterio.windows import Window, bounds

from lakeshore.accuracy.classmap import ClassMap
from lakeshore.kernels.compiling import Array


class Draw(NamedTuple):
    row: int
    column: int
    code: int


def draw_stratified(
    source: ClassMap, per_class: int, avoid: shapely.STRtree, random: np.random.Generator
) -> list[Draw]:
    """A simple random sample of each class's cells; all of them, where a class has too few."""
    sizes: Counter[int] = Counter()
    for _, codes, known in _eligible(source, avoid):
        sizes.update(
            dict(zip(*(part.tolist() for part in np.unique(codes[known], return_counts=True)), strict=True))
        )
    ranks = {
        code: random.choice(size, min(per_class, size), replace=False) for code, size in sorted(sizes.items())
    }
    draws = []
    for window, codes, known in _eligible(source, avoid):
        for code in np.unique(codes[known]).tolist():
            cells = np.flatnonzero(known & (codes == code))
            here = ranks[code][(ranks[code] >= 0) & (ranks[code] < len(cells))]
            draws += _draws(window, codes, *np.divmod(np.sort(cells[here]), window.width))
            ranks[code] -= len(cells)
    return draws


def draw_grid(
    source: ClassMap, spacing: float, avoid: shapely.STRtree, random: np.random.Generator
) -> list[Draw]:
    """Every `spacing` metres from a random start, so that each cell has the same chance."""
    steps = [spacing * source.metre / size for size in source.image.res[::-1]]
    rows, columns = (
        np.floor((np.arange(math.ceil(length / step)) + random.random()) * step).astype(np.int64)
        for length, step in zip(source.image.shape, steps, strict=True)
    )
    draws = []
    for window, codes, known in _eligible(source, avoid):
        down, across = rows - window.row_off, columns - window.col_off
        row, column = np.meshgrid(
            down[(down >= 0) & (down < window.height)],
            across[(across >= 0) & (across < window.width)],
            indexing="ij",
        )
        draws += _draws(window, codes, row[known[row, column]], column[known[row, column]])
    return draws


def _eligible(source: ClassMap, avoid: shapely.STRtree) -> Iterator[tuple[Window, Array, Array]]:
    for window in source.windows():
        codes, known = source.read(window)
        near: Any = avoid.geometries[avoid.query(shapely.box(*bounds(window, source.image.transform)))]
        if len(near):
            known &= geometry_mask(near, codes.shape, source.image.window_transform(window), all_touched=True)
        yield window, codes, known


def _draws(window: Window, codes: Array, rows: Array, columns: Array) -> list[Draw]:
    places = zip(rows.tolist(), columns.tolist(), codes[rows, columns].tolist(), strict=True)
    return [Draw(window.row_off + row, window.col_off + column, code) for row, column, code in places]
