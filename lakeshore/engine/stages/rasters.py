"""Schedules the stages that read no points, tile by tile: the flown area and the raster stages.

This runs on the client. The workers' tasks are in `stages.flown` and `stages.tiles`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from lakeshore.engine.stages.definitions import FLOWN_STAGE, RasterStage, RegionStage, Stage
from lakeshore.engine.stages.flown import compute_flown, plan_cover
from lakeshore.engine.stages.run_state import COMPUTING, QUEUED, RunState
from lakeshore.engine.stages.runner import Task, Update
from lakeshore.engine.stages.tiles import compute_from_rasters
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.tiles import Tile, tile_bounds
from lakeshore.io.storage import fingerprint

_BATCH = 4  # tiles in a task, since a task costs about as much as a light tile


def run_flown_stage(run: RunState) -> None:
    """Bring the flown area up to date, from the footprints of the decoded sources and the kept ones."""
    layout = run.layout
    covers = plan_cover(run.coverages | run.kept.coverages, layout.tile_size)
    names = {kept.mapped.source.key: kept.mapped.coverage_name or "" for kept in run.kept.sources.values()}
    # Where the points are those of an earlier run, so is the flown area: a new strip would pass for water.
    held = set().union(*run.kept.finished.values()) & run.core_tiles()
    run.kept.finished[FLOWN_STAGE.name] = {
        tile for tile in held if layout.is_finished(FLOWN_STAGE.name, tile)
    }
    wanted = {tile: fingerprint(FLOWN_STAGE.settings, listed) for tile, listed in covers.items()}

    def task(tile: Tile) -> Task:
        keys = (key for cover in covers[tile] for key in (cover.key, *cover.partners))
        coverage_store = replace(
            run.shuffle.coverage_store, renamed={key: names[key] for key in keys if key in names}
        )
        return partial(compute_flown, layout.cube, layout.markers, coverage_store, tile, covers[tile])

    update_tiles(run, FLOWN_STAGE, "Tracing the flown area", wanted, task)


def run_raster_stage(run: RunState, stage: RasterStage) -> None:
    """Bring a raster stage up to date in every tile that has one of its inputs.

    A tile that lacks some of its points is left as it is, since its missing echoes would pass for water.
    """
    layout = run.layout
    suppliers = suppliers_of(run, stage)
    tiles = set().union(*suppliers)
    size = layout.tile_size

    def state(tile: Tile) -> str:
        near = stage.box(tile_bounds(tile, size)).tiles(size) if stage.halo or stage.square else [tile]
        inputs = [[other, *(done.get(other) for done in suppliers)] for other in near if other in tiles]
        return fingerprint(stage.settings, inputs)

    wanted = {tile: state(tile) for tile in tiles}

    def task(tile: Tile) -> Task:
        return partial(compute_from_rasters, layout.cube, layout.markers, stage, tile)

    update_tiles(run, stage, f"Mapping {stage.layers[0].name}", wanted, task)


def suppliers_of(run: RunState, stage: RasterStage | RegionStage) -> list[dict[Tile, str]]:
    """Return the tiles' fingerprints for each stage that writes one of this stage's inputs.

    This also notes that the tiles which lack an unreadable file in those stages lack it in this one.
    """
    names = [other.name for other in run.needs.stages if set(other.layers) & set(stage.inputs)]
    run.kept.lacking[stage.name].update(*(run.kept.lacking[name] for name in names))
    return [run.layout.done[name] for name in names]


def update_tiles(
    run: RunState, stage: Stage, title: str, fingerprints: Mapping[Tile, str], task: Callable[[Tile], Task]
) -> None:
    """Bring a stage's tiles up to date. Failed ones are left out, and those it no longer has are erased."""
    layout, done = run.layout, run.layout.done[stage.name]
    wanted = {
        tile: fingerprints[tile]
        for tile in sorted(fingerprints)
        if run.wanted(tile) and not run.leaves_alone(stage.name, tile)
    }

    def started(tiles: Sequence[Tile]) -> None:
        run.pending |= dict.fromkeys(tiles, COMPUTING)

    def ended(tile: Tile, error: Exception | None) -> None:
        del run.pending[tile]
        if isinstance(error, UnreadableFileError) and not layout.is_finished(stage.name, tile):
            raise error  # the map would have a hole where the earlier one may have none
        if error:
            run.lose_tile(tile, error)
        else:
            done[tile] = wanted[tile]

    if queued := {tile: QUEUED for tile in wanted if done.get(tile) != wanted[tile]}:
        run.pending, run.tiles = queued, len(wanted.keys() | run.failed_tiles.keys())
    run.runner.update(layout.markers, Update(title, stage.name, wanted, task, _BATCH, started, ended), done)
    kept = {tile for tile in done if run.wanted(tile) and run.leaves_alone(stage.name, tile)}
    layout.keep_only(stage, {tile for tile in wanted.keys() | kept if layout.is_finished(stage.name, tile)})
