"""Schedules a region stage from the client. The workers' tasks are in `stages.polygon_parts`.

A region may reach anywhere, so any change redoes the stage in every tile.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from lakeshore.engine.cluster.pool import Pool, keeps_crashing
from lakeshore.engine.stages.definitions import RegionStage
from lakeshore.engine.stages.maps import mark_map, read_map_marker
from lakeshore.engine.stages.rasters import suppliers_of
from lakeshore.engine.stages.run_state import RunState
from lakeshore.engine.stages.tile_tasks import TileTasks
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.grid.tile_sets import ShardGrid, TileSet
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import fingerprint, remove_tree

_LEAST_TASKS = 8  # for each worker, before tiles share a task that cuts them


def run_region_stage(run: RunState, stage: RegionStage) -> None:
    """Bring a region stage's layers and polygons up to date.

    This returns while a worker is still writing the GeoPackage, so that the next stages can run meanwhile.
    """
    # A run without polygons need not load their libraries.
    from lakeshore.engine.stages.polygon_parts import RegionTracer

    layout, suppliers, output = run.layout, suppliers_of(run, stage), run.runner.output
    tiles = TileSet.union(supplier.tiles for supplier in suppliers)
    inputs = [
        done.digest() for done in (*suppliers, *([layout.done(stage.table.name)] if stage.table else ()))
    ]
    state = fingerprint(layout.cube.identity, stage.settings, inputs, layout.cube.area())
    wanted, stored = TileFingerprints.alike(tiles, state), read_map_marker(output, stage.file)
    if stored.fingerprint == state and layout.done(stage.name).digest() == wanted.digest():
        run.polygons[stage.file] = _record(stored.details)
        return

    store, finished = layout.finished.store, list[TileSet]()
    tracer = RegionTracer(
        store, stage, run.shuffle.scratch / stage.name, _batches(store.shards, tiles, run.pool)
    )
    run.progress.start(f"Tracing {stage.file}", 2 * len(tiles))

    def ended(batch: Sequence[Tile], error: Exception | None) -> None:
        if error:
            raise keeps_crashing(stage.name)
        finished.append(TileSet.of(batch))
        run.progress.advance(len(batch))

    def written(details: dict[str, Any]) -> None:
        mark_map(output, stage.file, state, details)
        run.polygons[stage.file] = _record(details)
        run.pool.submit("clear", partial(remove_tree, tracer.folder), lambda _: None, aside=True)

    if tiles:
        batches, shards = list(tracer.batches.split(tiles).values()), store.shards.split(tiles)
        cuts = (partial(tracer.cut, batch) for batch in batches)
        run.pool.gather("cut", cuts, lambda number, _: run.progress.advance(len(batches[number])))
        joins = (
            partial(tracer.join_shard, shard, own, own.with_neighbours() & tiles)
            for shard, own in shards.items()
        )
        run.pool.gather("join", joins)
        run.pool.gather("join", [partial(tracer.join_shards, list(shards))])
        TileTasks(
            layout.finished, "describe", tiles, lambda part: partial(tracer.finish, wanted.only(part)), ended
        ).run_all()
        write = partial(tracer.write, finished, output.maps / stage.file)
        run.pool.submit("polygons", write, written, aside=True)
    layout.keep_only(stage, tiles)


def _batches(shards: ShardGrid, tiles: TileSet, pool: Pool) -> ShardGrid:
    """The largest squares of tiles, up to a shard, of which each worker gets several."""
    side = math.isqrt(len(tiles) // (_LEAST_TASKS * pool.planned_threads))
    return shards._replace(side=min(max(side, 1), shards.side))


def _record(details: Mapping[str, Any]) -> dict[str, Any]:
    """What run.json says of a GeoPackage, from the details of its marker."""
    return {"count": details["polygons"]} | ({"tally": details["tally"]} if "tally" in details else {})
