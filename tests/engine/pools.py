"""A pool without a cluster, and a small cube for it to fill."""

from collections import deque

import numpy as np

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.state.shard_store import ShardStore, TileResult
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import add_layers, save_cube
from lakeshore.io.cube.store import Cube

HEIGHT, COVER = Layer("a/height", 5, "m", ""), Layer("a/cover", 10, "1", "")


class SerialPool(Pool):
    """Runs one task at each `wait`, in this process, and lists their names."""

    threads = planned_threads = 1

    def __init__(self):
        self.names, self._running = [], deque()

    def submit(self, name, task, then, failed=None, *, aside=False):
        self.names.append(name)
        self._running.append((task, then, failed))

    def wait(self):
        task, then, failed = self._running.popleft()
        try:
            result = task()
        except MemoryError as error:
            if failed is None:
                raise
            failed(error)
        else:
            then(result)

    def drain(self, everything=False):
        while self._running:
            self.wait()


def new_store(folder, run="first"):
    """Two shards of 16 × 16 tiles, side by side, with the corners (0, 15) and (16, 15)."""
    box = Bounds(0, 0, 640, 320)
    cube = Cube(folder / "cube.zarr", str(folder), crs.horizontal("EPSG:32633"), 20, box, box)
    save_cube(cube)
    add_layers(cube, [HEIGHT, COVER])
    return ShardStore(cube, folder / "tiles", cube.shards, run)


def filled(tile, value, **more):
    """A result whose fingerprint and cells all have this value."""
    values = {layer: np.full_like(layer.blank(20), value) for layer in (HEIGHT, COVER)}
    return TileResult("stage", tile, value, values, **more)
