"""Measures the height of points above the terrain of a finished run, as the run's own products do."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import fill, sample
from lakeshore.kernels.partitioning import extremes, group_by_tile
from lakeshore.products.terrain.layers import DRAFT, DTM


class TilePoints(NamedTuple):
    """The points that lie in one tile, and a box of whole blocks around them."""

    rows: Array  # their indices among all the points
    box: Bounds
    x: Array  # in steps from the box's south-western corner
    y: Array

    def cell_values(self, raster: Array) -> Array:
        """The value of each point's cell, in a north-up raster of the box."""
        step = round(self.box.height * STEPS / len(raster))
        return raster[len(raster) - 1 - self.y // step, self.x // step]

    def interpolated(self, raster: Array) -> Array:
        """The same between the cells' centres. A cell with a value reaches to its edges."""
        surface = np.ascontiguousarray(fill(raster, 1, 0)[::-1])
        return sample(surface, self.x, self.y, round(self.box.height * STEPS / len(raster)), 0)


def by_tile(cube: Cube, points: Columns, margin: int) -> Iterator[TilePoints]:
    """Split points by the cube's tiles, with `margin` metres around. Those beyond the cube are left out."""
    for tile, members in group_by_tile(points["x"], points["y"], cube.tile_size * STEPS, 0):
        if cube.covers(tile):
            x, y = (points[axis][members] for axis in "xy")
            box = Bounds(*(edge // STEPS for edge in extremes(x, y))).cells(BLOCK).grown(margin)
            x = (x - round(box.west * STEPS)).astype(np.int32)
            y = (y - round(box.south * STEPS)).astype(np.int32)
            yield TilePoints(members, box, x, y)


@dataclass(frozen=True)
class RunTerrain:
    """The terrain in a cube."""

    cube: Cube
    dtm: Layer

    @classmethod
    def open(cls, output: Output) -> "RunTerrain":
        cube = Cube.open(output.folder).require_complete(DRAFT.group)
        if DTM not in (layers := cube.layers(DRAFT.group)):
            raise LakeshoreError(
                f"{output.folder} holds no terrain to measure heights from. Run its survey with "
                "--products cover first."
            )
        return cls(cube, layers[DTM])

    def heights(self, points: Columns) -> Array:
        """The height of each point in metres, or NaN where the run has no terrain."""
        ground = np.full(len(points["x"]), np.nan)
        for part in by_tile(self.cube, points, 2 * BLOCK):
            found = part.interpolated(self.cube.read_box(DRAFT, part.box))
            if (lacking := np.isnan(found)).any():  # noise, in a block without another point
                found[lacking] = part.interpolated(self.cube.read_box(self.dtm, part.box))[lacking]
            ground[part.rows] = found
        return (points["z"] - np.rint(ground * STEPS)) / STEPS
