"""A region stage on the client. A region may reach anywhere, so any change redoes the stage in every tile."""

from collections.abc import Callable, Sequence
from functools import partial

from lakeshore.catalog.grid import Tile
from lakeshore.engine.job import Job
from lakeshore.engine.maps import mark_map, recall_map
from lakeshore.engine.output import Output
from lakeshore.engine.rasters import suppliers_of
from lakeshore.products.base import RegionStage, Stage
from lakeshore.storage import fingerprint, remove_tree


def run_region_stage(job: Job, stage: RegionStage, stages: Sequence[Stage], output: Output) -> None:
    """This returns while the GeoPackage is being written. It runs aside of the next stages."""
    from lakeshore.engine.pieces import Cutter  # a run without polygons need not load their libraries

    canvas, suppliers = job.canvas, suppliers_of(job, stage, stages)
    tabled = canvas.done[stage.table.name] if stage.table else {}
    tiles = sorted(set().union(*suppliers))
    marks = [[tile, *(done.get(tile) for done in (*suppliers, tabled))] for tile in tiles]
    state = fingerprint(canvas.cube.identity, stage.settings, marks, canvas.cube.area())
    wanted = dict.fromkeys(tiles, state)
    if canvas.done[stage.name] == wanted and (stored := recall_map(output, stage.file, state)):
        job.polygons[stage.file] = stored["polygons"]
        return

    cutter = Cutter(canvas.cube, canvas.markers, stage, job.router.scratch / stage.name)
    cutter.folder.mkdir()
    job.progress.start(f"Tracing {stage.file}", 2 * len(tiles))

    def for_all(name: str, task: Callable[[Tile], Callable[[], None]]) -> None:
        job.pool.gather(name, map(task, tiles), lambda *_: job.progress.advance(1))

    def written(count: int) -> None:
        mark_map(output, stage.file, state, {"polygons": count})
        job.polygons[stage.file] = count
        remove_tree(cutter.folder)

    if tiles:
        for_all("cut", lambda tile: partial(cutter.cut, tile, tile in tabled))
        job.pool.gather("join", [partial(cutter.join, tiles)])
        for_all("describe", lambda tile: partial(cutter.finish, tile, state))
        job.pool.submit(
            "polygons", partial(cutter.write, tiles, output.maps / stage.file), written, aside=True
        )
    canvas.done[stage.name] = wanted
    canvas.keep_only(stage, tiles)
