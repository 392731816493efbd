"""The steps that read no point: the flown area, the raster stages, and the maps."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from lakeshore.catalog.grid import Tile
from lakeshore.cube.layers import Layer
from lakeshore.cube.mosaic import write_mosaic
from lakeshore.cube.styles import write_styles
from lakeshore.engine.flown import FLOWN_STAGE, compute_flown, plan_cover
from lakeshore.engine.job import Job
from lakeshore.engine.output import Output
from lakeshore.engine.tiles import compute_from_rasters
from lakeshore.products.base import RasterStage, Stage
from lakeshore.storage import fingerprint, read_json, write_json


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
    wanted = {tile: fingerprint(stage.settings, [done.get(tile) for done in suppliers]) for tile in tiles}

    def task(tile: Tile) -> Callable[[], None]:
        return partial(compute_from_rasters, canvas.cube, canvas.markers, tile, stage, wanted[tile])

    _update(job, stage, "Classifying", wanted, task)


def write_map(job: Job, output: Output, name: str, layer: Layer, stages: Sequence[Stage]) -> dict[int, int]:
    """Bring a map up to date, and return its cells as `write_mosaic` counts them."""
    cube, path, marker = job.canvas.cube, output.maps / name, output.state / "maps" / f"{name}.json"
    (done,) = (job.canvas.done[stage.name] for stage in stages if layer in stage.layers)
    wanted = fingerprint(cube.identity, cube.bounds, layer.attributes(), sorted(done.items()))
    stored = read_json(marker)
    if stored and stored["fingerprint"] == wanted and stored["file"] == _stamp(path):
        write_styles(layer, path, keep=True)
        return dict(stored["cells"])
    job.progress.start(f"Writing {name}", 1)
    (cells,) = job.pool.gather("mosaic", [partial(write_mosaic, cube, layer, path)])
    write_json(marker, {"fingerprint": wanted, "file": _stamp(path), "cells": list(cells.items())})
    job.progress.advance(1)
    return cells


def _stamp(path: Path) -> list[int] | None:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else None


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
