"""Worker tasks that compute one tile and write it to the cube."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

from lakeshore.calibration.incidence import correct_for_tilt
from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.engine.shuffle.partitions import POINTS, Shuffle
from lakeshore.engine.shuffle.spills import Spill, read_spills
from lakeshore.engine.stages.definitions import Place, PointStage, PointWindow, Rasters, RasterStage, Stage
from lakeshore.engine.state.markers import Computed, Markers
from lakeshore.grid.points import STEPS, Columns, Fields, concatenate, select
from lakeshore.grid.tiles import BLOCK, Bounds, Tile, alignment_of, tile_bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.cleaning import DuplicateFilter
from lakeshore.io.points.conversion import FIELDS
from lakeshore.io.storage import write_array
from lakeshore.kernels.compiling import Array

_log = logging.getLogger(__name__)

WINDOW_POINTS = 8_000_000  # a tile with more is computed in parts, to bound a worker's memory
WINDOW_SIDE = 1000  # metres; likewise

Spills = Mapping[str, Sequence[Spill]]
Overlaps = Mapping[Path, tuple[str, Sequence[Bounds]]]
"""By a spill's path: its source's key, and the boxes where another source may hold the same points."""


def compute_from_points(
    cube: Cube,
    markers: Markers,
    tile: Tile,
    shuffle: Shuffle,
    stages: Sequence[tuple[PointStage, str]],
    spills: Spills,
    overlaps: Overlaps,
    window_points: int,
) -> None:
    """Compute point stages for one tile from its spills, and commit their layers.

    `stages` are the stale ones, each with the fingerprint that it will have. A tile with more than
    `window_points` points is computed in several windows.
    """
    spills = {
        stream_name: _without_duplicates(shuffle, stream_name, listed, overlaps, tile)
        for stream_name, listed in spills.items()
    }
    rasters = {layer.name: layer.blank(cube.tile_size) for stage, _ in stages for layer in stage.layers}
    tables: dict[str, list[Array]] = defaultdict(list)
    alignment = alignment_of(layer.cell for stage, _ in stages for layer in stage.layers)
    for part, window in _windows(shuffle, spills, window_points, alignment):
        if shuffle.fields.keys() >= RADIOMETRY_FIELDS.keys():
            correct_for_tilt(window.passes, window.heights)
        for stage, _ in stages:
            computed = stage.compute(window)
            for layer in stage.layers:
                # Both are turned south-up, to count from the corner that they share.
                sizes = (part.west, part.south, shuffle.halo, part.height, part.width)
                left, bottom, margin, rows, columns = map(layer.cells, sizes)
                core = computed[layer.name][::-1]
                if core.shape != (rows, columns):
                    core = core[margin : margin + rows, margin : margin + columns]
                rasters[layer.name][::-1][bottom : bottom + rows, left : left + columns] = core
            if stage.has_table:
                tables[stage.name].append(table := computed[stage.name])
                table["x"] += int(part.west - shuffle.halo) * STEPS
                table["y"] += int(part.south - shuffle.halo) * STEPS
    rasters |= {name: np.concatenate(parts) for name, parts in tables.items()}
    markers.commit(
        [
            (stage.name, tile, state, tile_result(cube, markers, stage, tile, rasters))
            for stage, state in stages
        ]
    )
    _log.debug("Computed tile %s from %d points.", tile, sum(spill.length for spill in spills[POINTS]))


def compute_from_rasters(cube: Cube, markers: Markers, stage: RasterStage, tile: Tile) -> Computed:
    """Compute a raster stage for one tile. The caller commits the result."""
    box = tile_bounds(tile, cube.tile_size)
    boxes = {layer: box.grown(stage.narrower.get(layer.name, stage.halo)) for layer in stage.inputs}
    return tile_result(cube, markers, stage, tile, stage.compute(_Inputs(cube, boxes), Place(box, cube.crs)))


def tile_result(cube: Cube, markers: Markers, stage: Stage, tile: Tile, rasters: Rasters) -> Computed:
    """Wrap a stage's layers over one tile, and its table if it has one, for `Markers.commit`."""

    def write() -> Iterator[Path]:
        for layer in stage.layers:
            yield from cube.write(layer, tile, rasters[layer.name])
        if stage.name in rasters:
            write_array(table := markers.table(stage.name, tile), rasters[stage.name], synced=False)
            yield from (table, table.parent)

    return Computed(write)


class _Inputs(Mapping[str, Array]):
    """The inputs of a raster stage by name, each read from the cube when it is first used."""

    def __init__(self, cube: Cube, boxes: Mapping[Layer, Bounds]) -> None:
        self._reads = {layer.name: cache(partial(cube.read_box, layer, box)) for layer, box in boxes.items()}

    def __getitem__(self, name: str) -> Array:
        return self._reads[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._reads)

    def __len__(self) -> int:
        return len(self._reads)


def _without_duplicates(
    shuffle: Shuffle, stream_name: str, spills: Sequence[Spill], overlaps: Overlaps, tile: Tile
) -> list[Spill]:
    """Mask the rows of each spill that an earlier file also holds. Point streams stay as they are."""
    if stream_name in (stream.name for stream in shuffle.point_streams):
        return list(spills)
    duplicate_filter, filtered, fields = DuplicateFilter(), [], shuffle.contents[stream_name][0]
    corner = np.tile(tile_bounds(tile, shuffle.tile_size).grown(shuffle.halo)[:2], 2)
    for spill in spills:
        if spill.path in overlaps:
            source, boxes = overlaps[spill.path]
            unseen = duplicate_filter.unseen(
                source, read_spills(fields, [spill]), np.rint((boxes - corner) * STEPS).tolist()
            )
            spill = spill if unseen.all() else spill._replace(kept=unseen)
        filtered.append(spill)
    return filtered


def _windows(
    shuffle: Shuffle, spills: Spills, limit: int, alignment: int
) -> Iterator[tuple[Bounds, PointWindow]]:
    """Yield each window of a tile with its bounds in the tile, leaving out empty ones.

    The tile is one window if it fits. Otherwise it is cut into equal squares that hold up to `limit` points.
    """
    size, halo = shuffle.tile_size, shuffle.halo
    side = min(size, WINDOW_SIDE // alignment * alignment)
    if sum(spill.length for spill in spills[POINTS]) > limit:
        counts = _count_blocks(spills[POINTS], size + 2 * halo)
        while side > alignment and _fullest(counts, size, side, halo) > limit:
            side = min(math.ceil(side * 0.75 / alignment) * alignment, side - alignment)
    for south, west in product(range(0, size, side), repeat=2):
        found = {}
        for stream_name, listed in spills.items():
            fields, margin = shuffle.contents[stream_name]
            found[stream_name] = (
                read_spills(fields, listed)
                if side == size
                else _cut(fields, listed, west, south, side + 2 * margin)
            )
        if any(
            len(found[name]["x"]) for name in (POINTS, *(stream.name for stream in shuffle.pulse_streams))
        ):
            part = Bounds(west, south, min(west + side, size), min(south + side, size))
            core = Bounds(halo, halo, halo + part.width, halo + part.height)
            yield part, PointWindow(found.pop(POINTS), found, side + 2 * halo, core)


def _count_blocks(spills: Sequence[Spill], side: int) -> np.ndarray:
    blocks = side // BLOCK
    counts = np.zeros(blocks * blocks, np.int64)
    for spill in spills:
        x, y = read_spills({axis: FIELDS[axis] for axis in "xy"}, [spill]).values()
        counts += np.bincount(y // (BLOCK * STEPS) * blocks + x // (BLOCK * STEPS), minlength=len(counts))
    return counts.reshape(blocks, blocks)


def _fullest(counts: np.ndarray, size: int, side: int, halo: int) -> int:
    """The most points that any window of this side holds with its halo, from the counts of the blocks."""
    starts, reach = range(0, size // BLOCK, side // BLOCK), (side + 2 * halo) // BLOCK
    return max(
        counts[row : row + reach, column : column + reach].sum() for row in starts for column in starts
    )


def _cut(fields: Fields, spills: Sequence[Spill], west: int, south: int, side: int) -> Columns:
    """Read the rows that lie in one square, with x and y counted from its corner."""
    parts = [read_spills(fields, [])]
    for spill in spills:
        columns = read_spills(fields, [spill])
        columns["x"] -= west * STEPS
        columns["y"] -= south * STEPS
        x, y = columns["x"], columns["y"]
        parts.append(select(columns, (x >= 0) & (x < side * STEPS) & (y >= 0) & (y < side * STEPS)))
    return concatenate(parts)
