"""The segments of a finished run, and their echoes, which are read again from the point files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyogrio
import shapely

from lakeshore.catalog.grid import Bounds, Tile, outline
from lakeshore.cube.store import Cube
from lakeshore.engine.output import Output
from lakeshore.engine.revisiting import is_simulated, recall_settings, require_terrain, revisit
from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, sample
from lakeshore.kernels.morphology import shrunk
from lakeshore.kernels.routing import group_by_tile, take_positions
from lakeshore.kernels.tops import look_up
from lakeshore.points.cloud import select
from lakeshore.points.lows import CELL_STEPS
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS
from lakeshore.products.terrain.heights import above
from lakeshore.products.terrain.product import DRAFT
from lakeshore.products.urban.echoes import kinds_of
from lakeshore.products.urban.product import SEGMENTS_FILE
from lakeshore.products.urban.stages import SEGMENT, signals_of
from lakeshore.storage import locate, on_disk

_RIM = 1  # metres of terrain around a tile


@dataclass(frozen=True)
class Segments:
    output: Output
    cube: Cube
    shapes: Array
    columns: Columns  # ordered by `id`
    fields: dict[str, str]  # the points' column for each attribute
    min_height: float
    simulated: bool

    @classmethod
    def open(cls, folder: Path) -> "Segments":
        output = Output(locate(folder))
        cube, path = Cube.open(output.folder).require_complete("urban"), output.maps / SEGMENTS_FILE
        if SEGMENT.name not in cube.layers("urban") or not path.exists():
            raise LakeshoreError(f"{folder} holds no segments. Run its survey with --products urban first.")
        require_terrain(output, "urban")
        settings = recall_settings(output, "urban")
        try:
            about, _, shapes, values = pyogrio.raw.read(on_disk(path), layer=path.stem)
            columns = dict(zip(about["fields"], values, strict=True))
            order = np.argsort(columns["id"])
        except (RuntimeError, KeyError):
            raise LakeshoreError(f"{path} is damaged. Repeat its run, which writes it anew.") from None
        if not len(order):
            raise LakeshoreError(
                f"{path} holds no segment: nothing raised in the survey gave several echoes."
            )
        simulated = is_simulated(output, "urban")
        found = shapely.from_wkb(shapes[order]), select(columns, order)
        return cls(output, cube, *found, settings["attributes"], settings["min_height"], simulated)

    def __len__(self) -> int:
        return len(self.shapes)

    def echoes(self, box: Bounds | None = None) -> Iterator[Columns]:
        """In batches, those in the square metres that a segment reaches.

        They have `segment` (its place from 1, or 0), `square`, `kind`, `classification` and the attributes.
        """
        size, read = self.cube.tile_size * STEPS, lru_cache(8)(self._read_tile)
        for points in revisit(self.output, "urban", [box] if box else []):
            tiles, order, starts = group_by_tile(points["x"], points["y"], size, 0)
            for (column, row), begin, end in zip(tiles.tolist(), starts, starts[1:], strict=False):
                if not self.cube.covers((column, row)):
                    continue
                places, squares, terrain = read((column, row))
                members = order[begin:end]
                x, y, _ = take_positions(
                    points["x"], points["y"], members, column * size, row * size, size, 0
                )
                near = look_up(squares, x, y, STEPS)
                x, y, own = x[near], y[near], select(points, members[near])
                heights = above(own["z"], sample(terrain, x, y, CELL_STEPS, _RIM * STEPS))
                yield signals_of(own, self.fields) | {
                    "height": heights,
                    "segment": look_up(places, x, y, CELL_STEPS),
                    "square": (own["y"] // STEPS << 32) + own["x"] // STEPS,
                    "kind": kinds_of(own, heights, self.min_height),
                    "classification": own["classification"],
                }

    def _read_tile(self, tile: Tile) -> tuple[Array, Array, Array]:
        ids, known = self.cube.read(SEGMENT, tile), self.columns["id"]
        places = np.minimum(np.searchsorted(known, ids), len(known) - 1)
        places = np.where(known[places] == ids, places + 1, 0).astype(np.int32)
        draft = self.cube.read_box(DRAFT, outline(tile, self.cube.tile_size).grown(_RIM))
        return places, shrunk(np.logical_or, places > 0, 2), along_lines(np.ascontiguousarray(draft[::-1]), 2)
