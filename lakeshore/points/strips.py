"""Flight strips inside a tile, and the choice of one for each cell.

Strips differ in height by decimetres, so no statistic may mix them. Each is computed on *patches*: an
array (passes, cells, cells) with one small grid for every pass of a strip over a 10 m block. The patches
are then pasted into one raster, each cell from its chosen pass.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lakeshore.kernels.binning import bin_range, bin_sum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.passes import find_passes, match_passes, patch_bins
from lakeshore.points.readers import ANGLE_STEP, Columns
from lakeshore.points.steps import STEPS

BLOCK = 10  # metres
HEIGHT_CELL = 2.5  # metres
PAUSE = 5.0  # seconds; echoes under one source id that are further apart belong to different strips
WHOLE = 0.75  # a pass that reaches this share of the best pass's cells counts as covering the block


@dataclass(frozen=True)
class Passes:
    """The passes over a grid of blocks, numbered by block. Rows run north."""

    points: Columns
    rows: int
    columns: int
    labels: Array  # of each point
    block: Array
    source_id: Array
    first: Array
    last: Array

    @classmethod
    def find(cls, points: Columns, width: int, height: int) -> "Passes":
        rows, columns = height // BLOCK, width // BLOCK
        x, y, source_id, time = (points[name] for name in ("x", "y", "source_id", "time"))
        return cls(
            points, rows, columns, *find_passes(x, y, source_id, time, BLOCK * STEPS, columns, rows, PAUSE)
        )

    def __len__(self) -> int:
        return len(self.block)

    def bins(self, cells: int) -> Array:
        """Each point's flat index into patches of `cells` × `cells`."""
        return patch_bins(self.points["x"], self.points["y"], self.labels, BLOCK * STEPS, cells)

    @cached_property
    def links(self) -> Array:
        """(passes, 3, 3): the same strip's pass in the blocks around each pass, or -1."""
        row, column = np.divmod(self.block.astype(np.int64), self.columns)
        links = np.empty((len(self), 3, 3), np.int32)
        for north, east in np.ndindex(3, 3):
            r, c = row + north - 1, column + east - 1
            inside = (r >= 0) & (r < self.rows) & (c >= 0) & (c < self.columns)
            links[:, north, east] = self.match(self, np.where(inside, r * self.columns + c, -1))
        return links

    def match(self, other: "Passes", blocks: Array) -> Array:
        """For each pass, the pass of the same strip that `other` has in the given block, or -1."""
        starts = np.searchsorted(other.block, np.arange(self.rows * self.columns + 1))
        own = (self.source_id, self.first, self.last)
        return match_passes(
            blocks.astype(np.int64), *own, starts, other.source_id, other.first, other.last, PAUSE
        )

    def ranked(self, *criteria: Array) -> Array:
        """The passes by block, then by the criteria (lowest first), then by source id and time."""
        return np.lexsort((self.first, self.source_id, *criteria[::-1], self.block))

    def first_in_block(self, order: Array) -> Array:
        """For every block, the first of these passes (ordered by block) that lies in it, or -1."""
        blocks, firsts = np.unique(self.block[order], return_index=True)
        result = np.full(self.rows * self.columns, -1, np.int32)
        result[blocks] = order[firsts]
        return result


class Heights(NamedTuple):
    """Patches of HEIGHT_CELL, in STEPS. An empty cell has NO_MINIMUM and NO_MAXIMUM."""

    lowest: Array
    highest: Array
    echoes: Array

    @classmethod
    def measure(cls, passes: Passes) -> "Heights":
        cells = round(BLOCK / HEIGHT_CELL)
        return cls(
            *bin_range(passes.bins(cells), passes.points["z"], len(passes) * cells**2).reshape(
                3, -1, cells, cells
            )
        )


@dataclass(frozen=True)
class Choice:
    """The pass that each cell takes its values from."""

    passes: Passes
    best: Array  # (blocks,)
    cells: Array  # (blocks, n, n)

    @classmethod
    def make(cls, passes: Passes, occupied: Array) -> "Choice":
        """Prefer a pass that covers its block, then the one nearest to nadir, then the one with more echoes.

        `occupied` is a patch of the cells that hold an echo. A cell that the preferred pass left empty
        goes to the next pass that reached it, so the edge of a swath is never taken for water.
        """
        angles, echoes = bin_sum(
            passes.labels, np.abs(passes.points["scan_angle"]).view(np.uint16), len(passes)
        )
        reach = occupied.sum(axis=(1, 2))
        widest = np.zeros(passes.rows * passes.columns, reach.dtype)
        np.maximum.at(widest, passes.block, reach)
        order = passes.ranked(
            reach < WHOLE * widest[passes.block], np.rint(angles * ANGLE_STEP / echoes), -echoes
        )
        best = passes.first_in_block(order)
        cells = np.empty((len(best), *occupied.shape[1:]), np.int32)
        for row, column in np.ndindex(occupied.shape[1:]):
            reached = passes.first_in_block(order[occupied[order, row, column]])
            cells[:, row, column] = np.where(reached >= 0, reached, best)
        return cls(passes, best, cells)

    def at(self, cells: int) -> Array:
        """(blocks, cells, cells): a finer grid follows the choice at its centres, a coarser the best pass."""
        own = self.cells.shape[1]
        if cells < own:
            return np.broadcast_to(self.best[:, None, None], (len(self.best), cells, cells))
        under = (2 * np.arange(cells) + 1) * own // (2 * cells)
        return self.cells[:, under][:, :, under]

    def wanted(self, cells: int) -> Array:
        """The cells of a patch that `paste` will read."""
        return self.at(cells)[self.passes.block] == np.arange(len(self.passes))[:, None, None]

    def paste(self, patches: Array) -> Array:
        """One north-up raster of the chosen values; NaN where no pass reached."""
        return to_raster(pick(patches, self.at(patches.shape[1])), self.passes)


def pick(patches: Array, chosen: Array) -> Array:
    """(blocks, cells, cells) of each cell's value in its chosen patch; NaN where that is -1."""
    area = patches.shape[1] * patches.shape[2]
    padded = np.concatenate([patches.ravel(), np.full(area, np.nan)], dtype=np.float32)
    return padded[chosen * area + np.arange(area, dtype=np.int32).reshape(patches.shape[1:])]


def to_raster(blocks: Array, passes: Passes) -> Array:
    cells = blocks.shape[1]
    grid = blocks.reshape(passes.rows, passes.columns, cells, cells).transpose(0, 2, 1, 3)
    return grid.reshape(passes.rows * cells, passes.columns * cells)[::-1]
