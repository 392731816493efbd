"""The steps over tiles that read no point: the flown area and the raster stages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from lakeshore.catalog.grid import Tile, outline
from lakeshore.engine.flown import FLOWN_STAGE, compute_flown, plan_cover
from lakeshore.engine.job import COMPUTING, QUEUED, Job
from lakeshore.engine.markers import TileResult
from lakeshore.engine.tiles import commit_together, compute_from_rasters
from lakeshore.errors import UnreadableFileError
from lakeshore.products.base import RasterStage, RegionStage, Stage
from lakeshore.storage import fingerprint

# A task costs about as much as a light tile, so tiles share one as long as each worker still gets several.
_MOST_TILES, _LEAST_TASKS = 4, 8


def run_flown_stage(job: Job) -> None:
    canvas = job.canvas
    covers = plan_cover(job.records | job.kept.records, canvas.tile_size)
    names = {kept.mapped.source.key: kept.mapped.record or "" for kept in job.kept.sources.values()}
    # Where the points are those of an earlier run, so is the flown area: a new strip would pass for water.
    held = set().union(*job.kept.finished.values()) & job.homes()
    job.kept.finished[FLOWN_STAGE.name] = {
        tile for tile in held if canvas.is_finished(FLOWN_STAGE.name, tile)
    }
    wanted = {tile: fingerprint(FLOWN_STAGE.settings, listed) for tile, listed in covers.items()}

    def task(tile: Tile) -> Callable[[], TileResult]:
        keys = (key for cover in covers[tile] for key in (cover.key, *cover.partners))
        ledger = replace(job.router.ledger, renamed={key: names[key] for key in keys if key in names})
        return partial(compute_flown, canvas.cube, ledger, tile, covers[tile], wanted[tile])

    update_tiles(job, FLOWN_STAGE, "Tracing the flown area", wanted, task)


def run_raster_stage(job: Job, stage: RasterStage, stages: Sequence[Stage]) -> None:
    """A tile that lacks some of its points is left as it is: its missing echoes would pass for water."""
    canvas = job.canvas
    suppliers = suppliers_of(job, stage, stages)
    tiles = set().union(*suppliers)
    size = canvas.tile_size

    def state(tile: Tile) -> str:
        near = outline(tile, size).grown(stage.halo).tiles(size) if stage.halo else [tile]
        marks = [[other, *(done.get(other) for done in suppliers)] for other in near if other in tiles]
        return fingerprint(stage.settings, marks)

    wanted = {tile: state(tile) for tile in tiles}

    def task(tile: Tile) -> Callable[[], TileResult]:
        return partial(compute_from_rasters, canvas.cube, tile, stage, wanted[tile])

    update_tiles(job, stage, f"Mapping {stage.layers[0].name}", wanted, task)


def suppliers_of(
    job: Job, stage: RasterStage | RegionStage, stages: Sequence[Stage]
) -> list[dict[Tile, str]]:
    """The finished tiles of each stage that gives one of its inputs. What those lack, the stage lacks too."""
    names = [other.name for other in stages if set(other.layers) & set(stage.inputs)]
    job.kept.lacking[stage.name].update(*(job.kept.lacking[name] for name in names))
    return [job.canvas.done[name] for name in names]


def update_tiles(
    job: Job,
    stage: Stage,
    title: str,
    marks: Mapping[Tile, str],
    task: Callable[[Tile], Callable[[], TileResult]],
) -> None:
    done, wanted = (
        job.canvas.done[stage.name],
        {
            tile: mark
            for tile, mark in marks.items()
            if job.wanted(tile) and not job.leaves_alone(stage.name, tile)
        },
    )

    def finished(tiles: Sequence[Tile], error: Exception | None) -> None:
        if error and len(tiles) > 1:  # this finds the one that causes it
            for tile in tiles:
                submit([tile])
            return
        job.progress.advance(len(tiles))
        for tile in tiles:
            del job.pending[tile]
            if isinstance(error, UnreadableFileError) and not job.canvas.is_finished(stage.name, tile):
                raise error  # the map would have a hole where the earlier one may have none
            if error:
                job.lose_tile(tile, error)
            else:
                done[tile] = wanted[tile]

    def submit(tiles: Sequence[Tile]) -> None:
        job.pending |= dict.fromkeys(tiles, COMPUTING)
        then = partial(finished, tiles)
        job.pool.submit(
            stage.name,
            partial(commit_together, job.canvas.cube, job.canvas.markers, list(map(task, tiles))),
            then,
            then,
        )

    if stale := sorted(tile for tile in wanted if done.get(tile) != wanted[tile]):
        job.progress.start(title, len(stale))
        job.pending, job.tiles = dict.fromkeys(stale, QUEUED), len(wanted.keys() | job.failed_tiles.keys())
    size = min(len(stale) // (_LEAST_TASKS * max(job.pool.threads, 1)) + 1, _MOST_TILES)
    for start in range(0, len(stale), size):
        job.pool.make_room()
        submit(stale[start : start + size])
    job.pool.drain()
    kept = {tile for tile in done if job.wanted(tile) and job.leaves_alone(stage.name, tile)}
    job.canvas.keep_only(
        stage, {tile for tile in wanted.keys() | kept if job.canvas.is_finished(stage.name, tile)}
    )
