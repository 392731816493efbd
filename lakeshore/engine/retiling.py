"""A change of tile size in a cube that holds the layers of other products too."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lakeshore.catalog.grid import Tile, outline
from lakeshore.cube.layers import Layer
from lakeshore.cube.metadata import add_layers, copy_layers, save_cube, save_like
from lakeshore.cube.store import Cube
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.storage import remove_tree, sync

_EDGE = 1e-3  # metres; the east and north edges of a box of cells belong to the next tile


def retile(pool: Pool, progress: Progress, output: Output, cube: Cube, tile_size: int) -> None:
    """Copy the layers into tiles of another size. Those whose cells do not divide it are left out.

    No tile counts as finished afterwards, so each product is computed afresh by its next run.
    """
    layers = list(cube.layers().values())
    tiled = [layer for layer in layers if not layer.frame and tile_size % layer.cell == 0]
    extent = cube.extent.grown(-_EDGE).cells(tile_size)
    copy = replace(cube, path=output.stage_cube(), tile_size=tile_size, extent=extent, complete=False)
    save_like(copy, cube)
    copy_layers(cube, copy, [layer for layer in layers if layer.frame])
    add_layers(copy, tiled)
    filled = {chunk.bounds for layer in tiled for chunk in cube.chunks(layer)}
    tiles = sorted({tile for box in filled for tile in box.grown(-_EDGE).tiles(tile_size)})
    progress.start("Changing the tile size", len(tiles))
    tasks = (partial(_copy_tile, cube, copy, tiled, tile) for tile in tiles)
    pool.gather("retile", tasks, lambda *_: progress.advance(1))
    save_cube(replace(copy, complete=cube.complete))
    remove_tree(output.markers)
    sync([output.state])
    output.install_cube()


def _copy_tile(cube: Cube, copy: Cube, layers: Sequence[Layer], tile: Tile) -> None:
    """`install_cube` syncs what this writes."""
    for layer in layers:
        copy.write(layer, tile, cube.read_box(layer, outline(tile, copy.tile_size)))
