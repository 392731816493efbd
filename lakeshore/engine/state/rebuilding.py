"""Has the workers copy a cube into tiles of another size, or from an earlier format into today's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.shard_store import ShardStore, TileResult
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import add_layers, copy_layers, save_cube, save_like
from lakeshore.io.cube.store import FORMAT_VERSION, Cube
from lakeshore.io.storage import remove_tree, sync

_EDGE = 1e-3  # metres; the east and north edges of a box of cells belong to the next tile
_JOBS = 16  # shards in a task, at most
_OUT_OF_DATE = 2  # a fingerprint that no tile is given, since all of theirs are odd


def retile(pool: Pool, progress: Progress, output: Output, cube: Cube, tile_size: int) -> None:
    """Copy the layers into tiles of another size. Those whose cells do not divide it are left out.

    No tile counts as finished afterwards, so each product is computed afresh by its next run.
    """
    layers = list(cube.layers().values())
    tiled = [layer for layer in layers if not layer.grid and tile_size % layer.cell == 0]
    extent = cube.extent.grown(-_EDGE).cells(tile_size)
    copy = replace(cube, path=output.stage_cube(), tile_size=tile_size, extent=extent, complete=False)
    save_like(copy, cube)
    copy_layers(cube, copy, [layer for layer in layers if layer.grid])
    _copy_values(pool, progress, "Changing the tile size", cube, copy, tiled)
    remove_tree(output.markers)
    sync([output.state])
    output.install_cube()


def upgrade_format(pool: Pool, progress: Progress, output: Output) -> None:
    """Pack a cube of format 1 into shards, if the output has one. It stays as it is until the copy is whole.

    Its tiles count as out of date afterwards, and keep their values until they are computed again.
    """
    if (cube := Cube.find(output.cube)) is None or cube.version == FORMAT_VERSION:
        return
    copy = replace(cube, path=output.stage_cube(), complete=False, version=FORMAT_VERSION)
    save_like(copy, cube)
    _copy_values(pool, progress, "Upgrading the cube", cube, copy, list(cube.layers().values()))
    folder, marked = output.markers / cube.identity, defaultdict[Tile, dict[str, TileSet]](dict)
    stages = [path for path in folder.glob("[!.]*") if not path.suffix and path.name != "commits"]
    for stage in stages if cube.tile_size and cube.complete and not cube.unfinished else ():
        tiles = TileSet.of(tuple(map(int, file.name.split("_"))) for file in stage.glob("[!.]*"))
        for shard, part in copy.shards.split(tiles).items():
            marked[shard][stage.name] = part
    if marked:
        store = ShardStore(copy, folder, copy.shards, "upgrade")
        pool.gather("markers", (partial(_mark, store, *item) for item in marked.items()))
    remove_tree(output.state / "backup")
    output.install_cube()
    for stage in stages:
        remove_tree(stage)


def _copy_values(
    pool: Pool, progress: Progress, title: str, cube: Cube, copy: Cube, layers: Sequence[Layer]
) -> None:
    """Fill the layers of a new cube, and give it the state of the old. `Output.install_cube` syncs it."""
    add_layers(copy, layers)
    jobs = []
    for layer in layers:
        whole, side = cube.grid(layer), cube.chunk_side(layer) * cube.shard_side(layer)
        filled = (
            whole.part(row * side, column * side, side, side) for row, column in cube.shard_files(layer)
        )
        target, step = copy.grid(layer), copy.chunk_side(layer) * copy.shard_side(layer)
        shards = dict.fromkeys(shard for part in filled for shard in target.windows(step, part.bounds))
        jobs += [(layer, shard) for shard in shards]
    size = min(len(jobs) // (4 * pool.planned_threads) + 1, _JOBS)
    tasks = [
        partial(_copy_shards, cube, copy, jobs[start : start + size]) for start in range(0, len(jobs), size)
    ]
    progress.start(title, len(tasks))
    pool.gather("copy", tasks, lambda *_: progress.advance(1))
    save_cube(replace(copy, complete=cube.complete))


def _copy_shards(cube: Cube, copy: Cube, jobs: Sequence[tuple[Layer, RasterGrid]]) -> None:
    """On a worker: write some shards of the new cube."""
    for layer, shard in jobs:
        filled, side = cube.chunks(layer, shard.bounds), copy.chunk_side(layer)
        chunks = dict.fromkeys(chunk for part in filled for chunk in shard.windows(side, part.bounds))
        copy.write(layer, ((chunk, cube.read_part(layer, chunk)) for chunk in chunks))


def _mark(store: ShardStore, shard: Tile, tiles: dict[str, TileSet]) -> None:
    results = (TileResult(stage, tile, _OUT_OF_DATE, {}) for stage in tiles for tile in tiles[stage])
    store.pack(shard, [store.commit(shard, results)])
