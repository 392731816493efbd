"""Worker tasks that compute one tile and write it to the cube."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lakeshore.catalog.grid import GRAIN, Bounds, Tile, outline
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.engine.markers import Markers
from lakeshore.engine.spills import Fields, Spill, read_spills
from lakeshore.kernels.compiling import Array
from lakeshore.points.cloud import FIELDS, concatenate, select
from lakeshore.points.incidence import correct_for_tilt
from lakeshore.points.pulses import DROPOUT_FIELDS
from lakeshore.points.radiometry import RADIOMETRY_FIELDS
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS
from lakeshore.products.base import Place, PointStage, PointWindow, RasterStage

WINDOW_POINTS = 8_000_000  # a tile with more is computed in parts, to bound a worker's memory
WINDOW_SIDE = 1000  # metres; likewise


def compute_from_points(
    cube: Cube,
    markers: Markers,
    tile: Tile,
    halo: int,
    fields: Fields,
    stages: Sequence[tuple[PointStage, str]],
    points: Sequence[Spill],
    dropouts: Sequence[Spill],
    window_points: int,
) -> None:
    """`stages` are the stale ones, each with the fingerprint that it will have."""
    rasters = {layer.name: layer.blank(cube.tile_size) for stage, _ in stages for layer in stage.layers}
    for west, south, window in _windows(cube.tile_size, halo, fields, points, dropouts, window_points):
        if fields.keys() >= RADIOMETRY_FIELDS.keys():
            correct_for_tilt(window.passes, window.heights)
        side = window.side - 2 * halo
        width, height = min(side, cube.tile_size - west), min(side, cube.tile_size - south)
        for stage, _ in stages:
            computed = stage.compute(window)
            for layer in stage.layers:
                # Both are turned south-up, to count from the corner that they share.
                left, bottom, margin, rows, columns = map(layer.cells, (west, south, halo, height, width))
                core = computed[layer.name][::-1][margin : margin + rows, margin : margin + columns]
                rasters[layer.name][::-1][bottom : bottom + rows, left : left + columns] = core
    for stage, fingerprint in stages:
        markers.commit(cube, stage, tile, rasters, fingerprint)


def compute_from_rasters(
    cube: Cube, markers: Markers, tile: Tile, stage: RasterStage, fingerprint: str
) -> None:
    box = outline(tile, cube.tile_size)
    inputs = {layer.name: _read_with_halo(cube, layer, box, stage.halo) for layer in stage.inputs}
    markers.commit(cube, stage, tile, stage.compute(inputs, Place(box, cube.crs)), fingerprint)


def _read_with_halo(cube: Cube, layer: Layer, box: Bounds, halo: int) -> Array:
    window = cube.frame(layer, box.grown(halo))
    values = np.full(window.shape, layer.nodata, layer.dtype)
    if stored := window.under(cube.extent):
        values[window.slices(stored)] = cube.read_part(layer, stored)
    return values


def _windows(
    size: int, halo: int, fields: Fields, points: Sequence[Spill], dropouts: Sequence[Spill], limit: int
) -> Iterator[tuple[int, int, PointWindow]]:
    """The tile whole if it fits, else the largest equal squares that do, with their place in the tile."""
    if size <= WINDOW_SIDE and sum(spill.length for spill in points) <= limit:
        yield (
            0,
            0,
            PointWindow(read_spills(fields, points), read_spills(DROPOUT_FIELDS, dropouts), size + 2 * halo),
        )
        return
    counts = _count_blocks(points, size + 2 * halo)
    side = min(size, WINDOW_SIDE)
    while side > GRAIN and _fullest(counts, size, side, halo) > limit:
        side = min(math.ceil(side * 0.75 / GRAIN) * GRAIN, side - GRAIN)
    for south in range(0, size, side):
        for west in range(0, size, side):
            square = (west, south, side + 2 * halo)
            window = PointWindow(
                _cut(fields, points, *square), _cut(DROPOUT_FIELDS, dropouts, *square), square[2]
            )
            if len(window.points["x"]) or len(window.dropouts["x"]):
                yield west, south, window


def _count_blocks(spills: Sequence[Spill], side: int) -> np.ndarray:
    blocks = side // GRAIN
    counts = np.zeros(blocks * blocks, np.int64)
    for spill in spills:
        x, y = read_spills({axis: FIELDS[axis] for axis in "xy"}, [spill]).values()
        counts += np.bincount(y // (GRAIN * STEPS) * blocks + x // (GRAIN * STEPS), minlength=len(counts))
    return counts.reshape(blocks, blocks)


def _fullest(counts: np.ndarray, size: int, side: int, halo: int) -> int:
    starts, reach = range(0, size // GRAIN, side // GRAIN), (side + 2 * halo) // GRAIN
    return max(
        counts[row : row + reach, column : column + reach].sum() for row in starts for column in starts
    )


def _cut(fields: Fields, spills: Sequence[Spill], west: int, south: int, side: int) -> Columns:
    parts = [read_spills(fields, [])]
    for spill in spills:
        columns = read_spills(fields, [spill])
        columns["x"] -= west * STEPS
        columns["y"] -= south * STEPS
        x, y = columns["x"], columns["y"]
        parts.append(select(columns, (x >= 0) & (x < side * STEPS) & (y >= 0) & (y < side * STEPS)))
    return concatenate(parts)
