"""The cells of a product whose cell size the user chooses. They may be larger than a block."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import cells_of

CELL_SIZES = (0.5, 1.0, 2.0, 2.5, 5.0, 10.0)  # metres; those that divide a block


def one_of(*sizes: float) -> AfterValidator:
    def check(cell: float) -> float:
        if cell not in sizes:
            choices = ", ".join(f"{size:g}" for size in sizes)
            raise ValueError(f"{cell:g} m is not a cell size here. Choose from: {choices}.")
        return cell

    return AfterValidator(check)


CellSize = Annotated[float, one_of(1, 2, 2.5, 5, 10, 15, 20, 25, 30, 50, 100)]  # all divide 300 m


@dataclass(frozen=True)
class Cells:
    """Those of a window's core, north-up."""

    corner: int  # in STEPS, as is the size
    size: int
    rows: int
    columns: int

    @classmethod
    def of(cls, window: PointWindow, metres: float) -> "Cells":
        core = window.core or Bounds(0, 0, window.side, window.side)
        rows, columns = round(core.height / metres), round(core.width / metres)
        return cls(round(core.west * STEPS), round(metres * STEPS), rows, columns)

    def __len__(self) -> int:
        return self.rows * self.columns

    def holding(self, x: Array, y: Array) -> Array:
        """The flat index of each point's cell, or -1."""
        return cells_of(x, y, self.corner, self.size, self.rows, self.columns)

    def raster(self, values: Array) -> Array:
        return values.reshape(self.rows, self.columns)
