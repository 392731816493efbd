"""Reads the segments of a finished urban run, and reads their echoes again from the point files.

Training and the density experiment start from `Segments`. `plot_profiles` collects the echoes of single
segments for their vertical profiles (figure 8 of the paper).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyogrio
import shapely

from lakeshore.engine.rereading import is_simulated, recall_settings, require_same_files, reread_points
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate, on_disk
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, sample
from lakeshore.kernels.morphology import shrunk
from lakeshore.kernels.partitioning import group_by_tile, take_positions
from lakeshore.kernels.tops import look_up
from lakeshore.products.terrain.candidates import CELL_STEPS
from lakeshore.products.terrain.heights import above
from lakeshore.products.terrain.layers import DRAFT
from lakeshore.products.urban.echoes import kinds_of
from lakeshore.products.urban.product import SEGMENTS_FILE
from lakeshore.products.urban.report import Profile, draw_profiles
from lakeshore.products.urban.stages import SEGMENT, signals_of

_RIM = 1  # metres of terrain around a tile
_MOST = 8  # segments in one plot


@dataclass(frozen=True)
class Segments:
    """The polygons and features of a run's segments, in the order of their ids."""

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
        require_same_files(output, "urban", "terrain")
        settings = recall_settings(output, "urban")
        try:
            with locking_if_possible(local := on_disk(path)):
                about, _, shapes, values = pyogrio.raw.read(local, layer=path.stem)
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
        """Yield in batches the echoes of every square metre that a segment reaches.

        Their columns are `segment` (its index counted from 1, or 0 for none), `square`, `kind`,
        `classification`, `meaning` and the attributes. `box` limits the reading to a part of the survey.
        """
        size, read = self.cube.tile_size * STEPS, lru_cache(8)(self._read_tile)
        for points in reread_points(self.output, "urban", [box] if box else []):
            for (column, row), members in group_by_tile(points["x"], points["y"], size, 0):
                if not self.cube.covers((column, row)):
                    continue
                index, squares, terrain = read((column, row))
                x, y, _ = take_positions(
                    points["x"], points["y"], members, column * size, row * size, size, 0
                )
                near = look_up(squares, x, y, STEPS)
                x, y, nearby = x[near], y[near], select(points, members[near])
                heights = above(nearby["z"], sample(terrain, x, y, CELL_STEPS, _RIM * STEPS))
                yield signals_of(nearby, self.fields) | {
                    "height": heights,
                    "segment": look_up(index, x, y, CELL_STEPS),
                    "square": (nearby["y"] // STEPS << 32) + nearby["x"] // STEPS,
                    "kind": kinds_of(nearby, heights, self.min_height),
                    "classification": nearby["classification"],
                    "meaning": nearby["meaning"],
                }

    def _read_tile(self, tile: Tile) -> tuple[Array, Array, Array]:
        """Read each cell's segment (from 1), the square metres that hold a segment, and the terrain."""
        ids, all_ids = self.cube.read(SEGMENT, tile), self.columns["id"]
        index = np.minimum(np.searchsorted(all_ids, ids), len(all_ids) - 1)
        index = np.where(all_ids[index] == ids, index + 1, 0).astype(np.int32)
        draft = self.cube.read_box(DRAFT, tile_bounds(tile, self.cube.tile_size).grown(_RIM))
        return index, shrunk(np.logical_or, index > 0, 2), along_lines(np.ascontiguousarray(draft[::-1]), 2)


def plot_profiles(folder: Path, names: Sequence[str], destination: Path) -> list[Profile]:
    """Draw the vertical profiles of segments as a PNG. A name is a segment's id, or X,Y of a place in it."""
    if destination.suffix.lower() != ".png":
        raise LakeshoreError(f"{destination} is not the name of a PNG. Give -o a file that ends in .png.")
    if len(names) > _MOST:
        raise LakeshoreError(
            f"One plot takes up to {_MOST} segments, and {len(names)} are named. Name fewer."
        )
    segments, profiles = Segments.open(folder), []
    for index in [_find(segments, name) for name in names]:
        batches = segments.echoes(Bounds(*segments.shapes[index].bounds))
        echoes = concatenate([select(batch, batch["segment"] == index + 1) for batch in batches])
        number, vegetation, area = (
            segments.columns[name][index].item() for name in ("id", "vegetation", "area")
        )
        profiles.append(Profile(number, vegetation, area, echoes))
    draw_profiles(destination, profiles, segments.simulated)
    return profiles


def _find(segments: Segments, name: str) -> int:
    if name.strip().isdecimal() and len(name) < 19:
        found, advice = np.flatnonzero(segments.columns["id"] == int(name)), ""
    else:
        try:
            x, y = map(float, name.split(","))
        except ValueError:
            x = y = math.nan
        if not math.isfinite(x + y):
            raise LakeshoreError(
                f"'{name[:40]}' is neither a segment's id nor a place. Write a place as X,Y."
            )
        distances = shapely.distance(segments.shapes, shapely.Point(x, y))
        found, nearest = np.flatnonzero(distances == 0), segments.columns["id"][distances.argmin()]
        advice = f" The nearest is {nearest}, {distances.min():,.1f} m away."
    if not len(found):
        raise LakeshoreError(
            f"{segments.output.folder} has no segment {name}.{advice or ' See urban_segments.gpkg.'}"
        )
    return int(found[0])
