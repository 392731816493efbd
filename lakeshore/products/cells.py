"""The cell sizes that a user may choose, and the assignment of points to cells of such a size.

These cells may be larger than a 10 m block.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import cells_of, count_in
from lakeshore.kernels.structure import on_edges

CELL_SIZES = (0.5, 1.0, 2.0, 2.5, 5.0, 10.0)  # metres; those that divide a block


def one_of(*sizes: float) -> AfterValidator:
    """Make a pydantic validator that accepts only these cell sizes, in metres."""

    def check(cell: float) -> float:
        if cell not in sizes:
            choices = ", ".join(f"{size:g}" for size in sizes)
            raise ValueError(f"{cell:g} m is not a cell size here. Choose from: {choices}.")
        return cell

    return AfterValidator(check)


CellSize = Annotated[float, one_of(1, 2, 2.5, 5, 10, 15, 20, 25, 30, 50, 100)]  # all divide 300 m


@dataclass(frozen=True)
class Cells:
    """The north-up cells that cover a window's core, which is the window without its halo."""

    corner: int  # x and y of the core's south-west corner; in coordinate steps (STEPS), as is the size
    size: int
    rows: int
    columns: int

    @classmethod
    def of(cls, window: PointWindow, metres: float) -> "Cells":
        """Cover the core of `window` with cells that are `metres` wide."""
        core = window.core or Bounds(0, 0, window.side, window.side)
        rows, columns = round(core.height / metres), round(core.width / metres)
        return cls(round(core.west * STEPS), round(metres * STEPS), rows, columns)

    def __len__(self) -> int:
        return self.rows * self.columns

    def holding(self, x: Array, y: Array) -> Array:
        """The flat index of each point's cell, or -1 for a point outside the core."""
        return cells_of(x, y, self.corner, self.size, self.rows, self.columns)

    def holding_within_survey(self, x: Array, y: Array) -> Array:
        """As `holding`, but -1 also for the points of a cell that has none off its west and south edges.

        A survey that is cut along the cells leaves such points on its east and north sides.
        """
        cells = self.holding(x, y)
        edges = on_edges(x, y, self.corner, self.size) > 0
        total, on_edge = count_in(cells, edges, len(self))
        if (beyond := (total == on_edge) & (total > 0)).any():
            cells[np.append(beyond, False)[cells]] = -1
        return cells

    def raster(self, values: Array) -> Array:
        """Reshape one value for each cell into rows and columns."""
        return values.reshape(self.rows, self.columns)
