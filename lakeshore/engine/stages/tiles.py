"""Worker tasks that compute the layers of tiles."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from lakeshore.calibration.incidence import correct_for_tilt
from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.engine.shuffle.partitions import POINTS, Shuffle
from lakeshore.engine.stages.cleaning import CLEANING_STAGE, DOUBLED, clean
from lakeshore.engine.stages.definitions import Place, PointStage, Rasters, RasterStage, Stage
from lakeshore.engine.stages.windows import (
    TileInput,
    TileSources,
    joined_blocks,
    windows_of,
    without_doubled,
    without_shared,
)
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.shard_store import TileResult
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import Bounds, Tile, alignment_of, tile_bounds, union
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.kernels.compiling import Array

_log = logging.getLogger(__name__)

_READ_TOGETHER = 2000  # metres along a column of tiles

PointJob = tuple[Tile, Sequence[tuple[PointStage, int]], TileSources]
"""A tile, its stale stages with the fingerprints that they will have, and its sources."""


def compute_from_points(
    shuffle: Shuffle, jobs: Sequence[PointJob], window_points: int
) -> Iterator[TileResult]:
    """Compute point stages for some tiles. One with more than `window_points` takes several windows."""
    for job in jobs:
        yield from _compute_tile(shuffle, *job, window_points)


def _compute_tile(
    shuffle: Shuffle,
    tile: Tile,
    stages: Sequence[tuple[PointStage, int]],
    sources: TileSources,
    window_points: int,
) -> list[TileResult]:
    given = TileInput.find(shuffle, tile, sources)
    spills, removed = without_shared(shuffle, tile, given), Counter[str]()
    results = _TileLayers([stage for stage, _ in stages], shuffle.tile_size, shuffle.halo)
    alignment = alignment_of(layer.cell for stage, _ in stages for layer in stage.layers)
    if delivered := [stage for stage, _ in stages if stage.sees == "delivered"]:
        for part, window in windows_of(shuffle, spills, None, window_points, alignment):
            for stage in delivered:
                results.add(stage, part, stage.compute(window))
            del window  # so that the other stages have its memory
    if cleaned := [stage for stage, _ in stages if stage.sees != "delivered"]:
        joined = joined_blocks(shuffle, spills, given.sharing)
        spills, removed[DOUBLED] = without_doubled(shuffle, spills, given.doubled)
        for part, whole in windows_of(shuffle, spills, joined, window_points, alignment):
            denoised, landscape = clean(whole, shuffle.point_streams, removed)
            if shuffle.fields.keys() >= RADIOMETRY_FIELDS.keys():
                correct_for_tilt(landscape.passes, landscape.heights)
            for stage in cleaned:
                results.add(stage, part, stage.compute(landscape if stage.sees == "landscape" else denoised))
    rasters, counts = results.finish(), {CLEANING_STAGE.name: +removed}
    points = sum(spill.length for listed in spills[POINTS].values() for spill in listed)
    _log.debug("Computed tile %s from %d points.", tile, points)
    return [tile_result(s, tile, state, rasters)._replace(counts=counts.get(s.name)) for s, state in stages]


class _TileLayers:
    """Puts the layers and tables of a tile together from those of its windows."""

    def __init__(self, stages: Sequence[PointStage], size: int, halo: int) -> None:
        self._rasters = {layer.name: layer.blank(size) for stage in stages for layer in stage.layers}
        self._tables, self._halo = defaultdict[str, list[Array]](list), halo

    def add(self, stage: PointStage, part: Bounds, computed: Rasters) -> None:
        for layer in stage.layers:
            # Both are turned south-up, to count from the corner that they share.
            sizes = (part.west, part.south, self._halo, part.height, part.width)
            left, bottom, margin, rows, columns = map(layer.cells, sizes)
            core = computed[layer.name][::-1]
            if core.shape != (rows, columns):
                core = core[margin : margin + rows, margin : margin + columns]
            self._rasters[layer.name][::-1][bottom : bottom + rows, left : left + columns] = core
        if stage.has_table:
            self._tables[stage.name].append(table := computed[stage.name])
            table["x"] += int(part.west - self._halo) * STEPS
            table["y"] += int(part.south - self._halo) * STEPS

    def finish(self) -> Rasters:
        return self._rasters | {name: np.concatenate(parts) for name, parts in self._tables.items()}


def compute_from_rasters(cube: Cube, stage: RasterStage, tiles: TileFingerprints) -> Iterator[TileResult]:
    """Compute a raster stage for some tiles, which will have these fingerprints."""
    states = dict(tiles.items())
    for column in _in_columns(states, max(_READ_TOGETHER // cube.tile_size, 1)):
        reader = _ColumnInputs(cube, stage, union(tile_bounds(tile, cube.tile_size) for tile in column))
        for tile in column:
            box = tile_bounds(tile, cube.tile_size)
            rasters = LazyRasters(stage.inputs, partial(reader.read, box))
            yield tile_result(stage, tile, states[tile], stage.compute(rasters, Place(box, cube.crs)))


def _in_columns(tiles: Iterable[Tile], longest: int) -> Iterator[list[Tile]]:
    """Group tiles into unbroken columns from south to north."""
    column: list[Tile] = []
    for tile in sorted(tiles):
        if column and (len(column) == longest or tile != (column[-1][0], column[-1][1] + 1)):
            yield column
            column = []
        column.append(tile)
    if column:
        yield column


class _ColumnInputs:
    """Reads a stage's inputs for the tiles of one column, which has these bounds.

    A halo lies in eight more chunks. So an input with a halo is read for the whole column, which decodes the
    chunks that its tiles share only once.
    """

    def __init__(self, cube: Cube, stage: RasterStage, bounds: Bounds) -> None:
        self._cube, self._stage, self._bounds = cube, stage, bounds
        self._whole: dict[Layer, Array] = {}

    def read(self, tile: Bounds, layer: Layer) -> Array:
        cube, wanted, around = self._cube, self._stage.box(tile, layer), self._stage.box(self._bounds, layer)
        if tile in (wanted, self._bounds):  # it has no halo, or no other tile to share one with
            return cube.read_box(layer, wanted)
        if layer not in self._whole:
            self._whole[layer] = cube.read_box(layer, around)
        return self._whole[layer][cube.grid(layer, around).slices(cube.grid(layer, wanted))].copy()


def tile_result(stage: Stage, tile: Tile, state: int, rasters: Rasters) -> TileResult:
    """Pick a stage's layers over one tile, and its table if it has one."""
    values = {layer: rasters[layer.name] for layer in stage.layers}
    return TileResult(stage.name, tile, state, values, table=rasters.get(stage.name))


class LazyRasters(Mapping[str, Array]):
    """The inputs of a stage by name, each read from the cube when it is first used."""

    def __init__(self, layers: Iterable[Layer], read: Callable[[Layer], Array]) -> None:
        self._reads = {layer.name: cache(partial(read, layer)) for layer in layers}

    def __getitem__(self, name: str) -> Array:
        return self._reads[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._reads)

    def __len__(self) -> int:
        return len(self._reads)
