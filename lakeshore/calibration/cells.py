"""Sampled echoes, grouped by their cell and strip."""

from dataclasses import dataclass

import numpy as np

from lakeshore.calibration.samples import CELL
from lakeshore.kernels.compiling import Array
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS
from lakeshore.points.strips import PAUSE


@dataclass(frozen=True)
class Visits:
    """A visit is one strip's echoes in one cell. Those of a cell follow one another."""

    order: Array  # of the echoes
    starts: Array  # of each visit in `order`
    sizes: Array
    cell: Array
    source_id: Array

    @classmethod
    def find(cls, echoes: Columns, usable: Array) -> "Visits":
        """The order depends on the echoes' values alone, and so do sums in that order."""
        own = np.flatnonzero(usable)
        x, y, time, source_id = (echoes[name][own] for name in ("x", "y", "time", "source_id"))
        cell = (x // (CELL * STEPS) << 32) + y // (CELL * STEPS)
        order = np.lexsort(
            [x, time, source_id, cell] if time.all() else [echoes["z"][own], y, x, time, source_id, cell]
        )
        cell, source_id, time = cell[order], source_id[order], time[order]
        begins = np.ones(len(own), bool)
        begins[1:] = (np.diff(cell) != 0) | (np.diff(source_id) != 0) | (np.diff(time) > PAUSE)
        starts = np.flatnonzero(begins)
        return cls(own[order], starts, np.diff(starts, append=len(own)), cell[starts], source_id[starts])

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values[self.order], self.starts) if len(self.starts) else values[:0]

    def mean(self, values: Array) -> Array:
        return self.reduce(np.add, values.astype(np.float64)) / self.sizes
