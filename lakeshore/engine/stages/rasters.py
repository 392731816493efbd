"""Schedules the stages that read no points, tile by tile: the flown area and the raster stages.

This runs on the client. The workers' tasks are in `stages.flown` and `stages.tiles`.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN_STAGE, RasterStage, RegionStage, Stage
from lakeshore.engine.stages.flown import compute_flown, plan_footprints
from lakeshore.engine.stages.run_state import QUEUED, RunState
from lakeshore.engine.stages.tile_tasks import Compute, TileTasks
from lakeshore.engine.stages.tiles import compute_from_rasters
from lakeshore.engine.state.fingerprints import TileFingerprints, hashed
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.tile_sets import TileLookup, TileSet
from lakeshore.grid.tiles import Tile, tile_bounds
from lakeshore.kernels.compiling import Array


def run_flown_stage(run: RunState) -> None:
    """Bring the flown area up to date, from the footprints of the decoded sources and the kept ones."""
    layout = run.layout
    footprints = plan_footprints(run.coverages | run.kept.coverages, layout.tile_size)
    # Where the points are those of an earlier run, so is the flown area: a new strip would pass for water.
    held = run.core_tiles() & set().union(*run.kept.finished.values())
    run.kept.finished[FLOWN_STAGE.name] = set(held & layout.done(FLOWN_STAGE.name).tiles)
    lookup = TileLookup([planned.tiles for planned in footprints])
    sums = lookup.sums(np.array([planned.fingerprint for planned in footprints], np.uint64), lookup.tiles)

    def task(tiles: TileFingerprints) -> Compute:
        listed = [[footprints[number].source for number in lookup.numbers_at(tile)] for tile in tiles.tiles]
        return partial(compute_flown, run.shuffle.coverage_store, tiles, listed)

    wanted = TileFingerprints(lookup.tiles, hashed(sums, FLOWN_STAGE.settings))
    update_tiles(run, FLOWN_STAGE, "Tracing the flown area", wanted, task)


def run_raster_stage(run: RunState, stage: RasterStage) -> None:
    """Bring a raster stage up to date in every tile that has one of its inputs.

    A tile that lacks some of its points is left as it is, since its missing echoes would pass for water.
    """
    cube, suppliers = run.layout.cube, suppliers_of(run, stage)
    tiles = TileSet.union(supplier.tiles for supplier in suppliers)
    inputs = np.zeros(len(tiles), np.uint64)
    for supplier in suppliers:
        inputs = hashed(inputs + supplier.at(tiles))
    if stage.halo or stage.square:
        inputs = TileFingerprints(tiles, inputs).sums_in(*_boxes(stage, tiles, cube.tile_size))
    wanted = TileFingerprints(tiles, hashed(inputs, stage.settings))
    title = f"Mapping {stage.layers[0].name}"
    update_tiles(run, stage, title, wanted, lambda part: partial(compute_from_rasters, cube, stage, part))


def _boxes(stage: RasterStage, tiles: TileSet, size: int) -> tuple[Array, Array, Array, Array]:
    """For each tile, the first column and row that the stage reads for it, and the last."""

    def reach(lines: Array) -> Array:
        distinct, places = np.unique(lines, return_inverse=True)
        corners = [stage.box(tile_bounds((line, line), size)).corners(size) for line in distinct.tolist()]
        return np.array(corners, np.int64).reshape(-1, 2, 2)[places, :, 0].T

    (west, east), (south, north) = reach(tiles.columns), reach(tiles.rows)
    return west, south, east, north


def suppliers_of(run: RunState, stage: RasterStage | RegionStage) -> list[TileFingerprints]:
    """Return the tiles' fingerprints for each stage that writes one of this stage's inputs.

    This also notes that the tiles which lack an unreadable file in those stages lack it in this one.
    """
    names = [other.name for other in run.needs.stages if set(other.layers) & set(stage.inputs)]
    run.kept.lacking[stage.name].update(*(run.kept.lacking[name] for name in names))
    return [run.layout.done(name) for name in names]


def update_tiles(
    run: RunState,
    stage: Stage,
    title: str,
    wanted: TileFingerprints,
    task: Callable[[TileFingerprints], Compute],
) -> None:
    """Bring a stage's tiles up to date. Failed ones are left out, and those it no longer has are erased."""
    layout = run.layout
    wanted = wanted.only(run.wanted(wanted.tiles) - run.left_alone(stage.name))

    def start(tiles: Sequence[Tile]) -> Compute:
        run.computing.update(tiles)
        return task(wanted.only(tiles))

    def ended(tiles: Sequence[Tile], error: Exception | None) -> None:
        run.progress.advance(len(tiles))
        run.end_tiles(tiles)
        if isinstance(error, UnreadableFileError) and not layout.is_finished(stage.name, tiles[0]):
            raise error  # the map would have a hole where the earlier one may have none
        if error:
            run.lose_tile(tiles[0], error)

    if stale := wanted.differing(layout.done(stage.name)):
        run.pending, run.tiles = dict.fromkeys(stale, QUEUED), len(wanted.tiles | run.failed_tiles.keys())
        run.progress.start(title, len(stale))
        TileTasks(layout.finished, stage.name, stale, start, ended).run_all()
    layout.keep_only(stage, wanted.tiles | run.wanted(run.left_alone(stage.name)))
