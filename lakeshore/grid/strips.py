"""Tells the flight strips in a tile apart, and chooses one of them for each cell.

Strips differ in height by decimetres, so no statistic may mix them. Each is computed on *patches*: an
array (passes, cells, cells) with one small grid for every pass of a strip over a 10 m block. The patches
are then pasted into one raster, each cell from its chosen pass.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lakeshore.grid.points import ANGLE_STEP, STEPS, Columns
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.binning import bin_range, bin_sum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.passes import find_passes, match_passes, patch_bins
from lakeshore.kernels.patches import chosen_cells, first_to_reach, paste_patches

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
        """Group points into passes, in a window whose width and height are metres of whole blocks."""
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
        query = (self.source_id, self.first, self.last)
        return match_passes(
            blocks.astype(np.int64), *query, starts, other.source_id, other.first, other.last, PAUSE
        )

    def ranked(self, *criteria: Array) -> Array:
        """The passes by block, then by the criteria (lowest first), then by source id and time."""
        return np.lexsort((self.first, self.source_id, *criteria[::-1], self.block))

    def first_in_block(self, order: Array) -> Array:
        """For every block, the first of these passes (ordered by block) that lies in it, or -1."""
        blocks = self.block[order]
        firsts = np.diff(blocks, prepend=-1) != 0
        result = np.full(self.rows * self.columns, -1, np.int32)
        result[blocks[firsts]] = order[firsts]
        return result


class Heights(NamedTuple):
    """The lowest and highest z, in STEPS, and the number of echoes, as patches with cells of HEIGHT_CELL.

    An empty cell has NO_MINIMUM and NO_MAXIMUM.
    """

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
class StripChoice:
    """The pass that each cell takes its values from."""

    passes: Passes
    best: Array  # (blocks,)
    cells: Array  # (blocks, n, n)

    @classmethod
    def make(cls, passes: Passes, occupied: Array) -> "StripChoice":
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
        cells = first_to_reach(order, passes.block, occupied, best)
        return cls(passes, best, cells)

    def wanted(self, cells: int) -> Array:
        """The cells of a patch that `paste` will read."""
        return chosen_cells(self._for(cells), self.passes.block, cells)

    def paste(self, patches: Array, steps: float = 1) -> Array:
        """Paste the chosen values, divided by `steps`, into a north-up raster. NaN where no pass reached."""
        return paste_patches(patches, self._for(patches.shape[1]), self.passes.columns, float(steps))

    def _for(self, cells: int) -> Array:
        """The choice for patches of `cells`: by cell if they are as fine, else the block's best pass."""
        return self.best.reshape(-1, 1, 1) if cells < self.cells.shape[1] else self.cells


def to_raster(blocks: Array, passes: Passes) -> Array:
    """Arrange an array of (blocks, cells, cells) as one north-up raster."""
    cells = blocks.shape[1]
    grid = blocks.reshape(passes.rows, passes.columns, cells, cells).transpose(0, 2, 1, 3)
    return grid.reshape(passes.rows * cells, passes.columns * cells)[::-1]
