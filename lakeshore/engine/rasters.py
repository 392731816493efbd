"""The steps over tiles that read no point: the flown area and the raster stages."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from lakeshore.catalog.grid import Tile, outline
from lakeshore.engine.flown import FLOWN_STAGE, compute_flown, plan_cover
from lakeshore.engine.job import Job
from lakeshore.engine.tiles import compute_from_rasters
from lakeshore.products.base import RasterStage, Stage
from lakeshore.storage import fingerprint


def run_flown_stage(job: Job) -> None:
    canvas = job.canvas
    covers = plan_cover(job.records, canvas.tile_size)
    wanted = {tile: fingerprint(FLOWN_STAGE.settings, listed) for tile, listed in covers.items()}

    def task(tile: Tile) -> Callable[[], None]:
        return partial(
            compute_flown, canvas.cube, canvas.markers, job.router.ledger, tile, covers[tile], wanted[tile]
        )

    _update(job, FLOWN_STAGE, "Tracing the flown area", wanted, task)


def run_raster_stage(job: Job, stage: RasterStage, stages: Sequence[Stage]) -> None:
    """A tile that has failed before is left as nodata: its missing echoes would pass for water."""
    canvas = job.canvas
    suppliers = [canvas.done[other.name] for other in stages if set(other.layers) & set(stage.inputs)]
    tiles = set().union(*suppliers) - job.failed_tiles.keys()
    size = canvas.tile_size
    near = {
        tile: outline(tile, size).grown(stage.halo).tiles(size) if stage.halo else [tile] for tile in tiles
    }
    wanted = {
        tile: fingerprint(stage.settings, [done.get(other) for done in suppliers for other in near[tile]])
        for tile in tiles
    }

    def task(tile: Tile) -> Callable[[], None]:
        return partial(compute_from_rasters, canvas.cube, canvas.markers, tile, stage, wanted[tile])

    _update(job, stage, "Classifying", wanted, task)


def _update(
    job: Job, stage: Stage, title: str, wanted: Mapping[Tile, str], task: Callable[[Tile], Callable[[], None]]
) -> None:
    done = job.canvas.done[stage.name]

    def finished(tile: Tile, error: Exception | None) -> None:
        job.progress.advance(1)
        if error:
            job.lose_tile(tile, error)
        else:
            done[tile] = wanted[tile]

    if stale := sorted(tile for tile in wanted if done.get(tile) != wanted[tile]):
        job.progress.start(title, len(stale))
    for tile in stale:
        job.pool.make_room()
        job.pool.submit(stage.name, task(tile), partial(finished, tile), partial(finished, tile))
    job.pool.drain()
    job.canvas.keep_only(stage, {tile for tile in wanted if done.get(tile) == wanted[tile]})
