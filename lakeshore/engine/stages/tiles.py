"""Worker tasks that compute one tile and write it to the cube."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from lakeshore.calibration.incidence import correct_for_tilt
from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.engine.shuffle.partitions import POINTS, Shuffle
from lakeshore.engine.stages.cleaning import CLEANING_STAGE, DOUBLED, clean
from lakeshore.engine.stages.definitions import Place, PointStage, Rasters, RasterStage, Stage
from lakeshore.engine.stages.windows import (
    TileInput,
    joined_blocks,
    windows_of,
    without_doubled,
    without_shared,
)
from lakeshore.engine.state.markers import Computed, Markers
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import Bounds, Tile, alignment_of, tile_bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import write_array
from lakeshore.kernels.compiling import Array

_log = logging.getLogger(__name__)


def compute_from_points(
    cube: Cube,
    markers: Markers,
    tile: Tile,
    shuffle: Shuffle,
    stages: Sequence[tuple[PointStage, str]],
    given: TileInput,
    window_points: int,
) -> None:
    """Compute point stages for one tile from its spills, and commit their layers.

    `stages` are the stale ones, each with the fingerprint that it will have. A tile with more than
    `window_points` points is computed in several windows.
    """
    spills, removed = without_shared(shuffle, tile, given), Counter[str]()
    results = _TileLayers([stage for stage, _ in stages], cube.tile_size, shuffle.halo)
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
    markers.commit(
        [
            (
                s.name,
                tile,
                state,
                tile_result(cube, markers, s, tile, rasters)._replace(details=counts.get(s.name)),
            )
            for s, state in stages
        ]
    )
    points = sum(spill.length for listed in spills[POINTS].values() for spill in listed)
    _log.debug("Computed tile %s from %d points.", tile, points)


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


def compute_from_rasters(cube: Cube, markers: Markers, stage: RasterStage, tile: Tile) -> Computed:
    """Compute a raster stage for one tile. The caller commits the result."""
    box = tile_bounds(tile, cube.tile_size)
    boxes = {layer: stage.box(box, layer) for layer in stage.inputs}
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
