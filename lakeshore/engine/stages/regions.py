"""Schedules a region stage from the client. The workers' tasks are in `stages.polygon_parts`.

A region may reach anywhere, so any change redoes the stage in every tile.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lakeshore.engine.stages.definitions import RegionStage
from lakeshore.engine.stages.maps import mark_map, read_map_marker
from lakeshore.engine.stages.rasters import suppliers_of
from lakeshore.engine.stages.run_state import RunState
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import fingerprint, remove_tree


def run_region_stage(run: RunState, stage: RegionStage) -> None:
    """Bring a region stage's layers and polygons up to date.

    This returns while a worker is still writing the GeoPackage, so that the next stages can run meanwhile.
    """
    # A run without polygons need not load their libraries.
    from lakeshore.engine.stages.polygon_parts import RegionTracer

    layout, suppliers, output = run.layout, suppliers_of(run, stage), run.runner.output
    table_tiles = layout.done[stage.table.name] if stage.table else {}
    tiles = sorted(set().union(*suppliers))
    inputs = [[tile, *(done.get(tile) for done in (*suppliers, table_tiles))] for tile in tiles]
    state = fingerprint(layout.cube.identity, stage.settings, inputs, layout.cube.area())
    wanted = dict.fromkeys(tiles, state)
    if (
        layout.done[stage.name] == wanted
        and (stored := read_map_marker(output, stage.file)).fingerprint == state
    ):
        run.polygons[stage.file] = _record(stored.details)
        return

    tracer = RegionTracer(layout.cube, layout.markers, stage, run.shuffle.scratch / stage.name)
    tracer.folder.mkdir()
    run.progress.start(f"Tracing {stage.file}", 2 * len(tiles))

    def for_all(name: str, task: Callable[[Tile], Callable[[], None]]) -> None:
        run.pool.gather(name, map(task, tiles), lambda *_: run.progress.advance(1))

    def written(details: dict[str, Any]) -> None:
        mark_map(output, stage.file, state, details)
        run.polygons[stage.file] = _record(details)
        remove_tree(tracer.folder)

    if tiles:
        for_all("cut", lambda tile: partial(tracer.cut, tile, tile in table_tiles))
        run.pool.gather("join", [partial(tracer.join, tiles)])
        for_all("describe", lambda tile: partial(tracer.finish, tile, state))
        run.pool.submit(
            "polygons", partial(tracer.write, tiles, output.maps / stage.file), written, aside=True
        )
    layout.done[stage.name] = wanted
    layout.keep_only(stage, tiles)


def _record(details: Mapping[str, Any]) -> dict[str, Any]:
    """What run.json says of a GeoPackage, from the details of its marker."""
    return {"count": details["polygons"]} | ({"tally": details["tally"]} if "tally" in details else {})
