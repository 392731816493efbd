"""Groups the sampled echoes by 5 m cell and strip, for the gain fit and for the comparison of strips.

The comparison tells how well the calibration holds, and changes no result.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.calibration.samples import CELL
from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.strips import PAUSE
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 4  # of each strip in a cell
_MOST_PAIRS = 200  # pairs of strips that are listed: those that share the most cells
_MOST_VISITS = 6  # successive visits to one cell that are compared with one another


@dataclass(frozen=True)
class Visits:
    """Echoes grouped into visits: one strip's echoes in one cell. A cell's visits follow one another."""

    order: Array  # the indices of the echoes, sorted by visit
    starts: Array  # where each visit begins in `order`
    sizes: Array
    cell: Array
    source_id: Array

    @classmethod
    def find(cls, echoes: Columns, usable: Array) -> "Visits":
        """Group the `usable` echoes. Their order, and so each sum, depends on their values alone."""
        rows = np.flatnonzero(usable)
        x, y, time, source_id = (echoes[name][rows] for name in ("x", "y", "time", "source_id"))
        cell = (x // (CELL * STEPS) << 32) + y // (CELL * STEPS)
        order = np.lexsort(
            [x, time, source_id, cell] if time.all() else [echoes["z"][rows], y, x, time, source_id, cell]
        )
        cell, source_id, time = cell[order], source_id[order], time[order]
        begins = np.ones(len(rows), bool)
        begins[1:] = (np.diff(cell) != 0) | (np.diff(source_id) != 0) | (np.diff(time) > PAUSE)
        starts = np.flatnonzero(begins)
        return cls(rows[order], starts, np.diff(starts, append=len(rows)), cell[starts], source_id[starts])

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Reduce the values of each visit's echoes to one, with a ufunc such as `np.add`."""
        return operation.reduceat(values[self.order], self.starts) if len(self.starts) else values[:0]

    def mean(self, values: Array) -> Array:
        return self.reduce(np.add, values.astype(np.float64)) / self.sizes


def compare_strips(visits: Visits, raw: Array, corrected: Array) -> dict[str, Any] | None:
    """Measure how much strips differ in the cells that they share, before and after the corrections.

    A difference is that of two strips' means in a cell, as a share of their average. Returns the median of
    the absolute differences, and for each pair of strips the signed median, of the second minus the first.
    Without an overlap it returns None.
    """
    means = np.array([visits.mean(raw), visits.mean(corrected)])
    usable = np.flatnonzero((visits.sizes >= FEWEST_ECHOES) & (means > 0).all(axis=0))
    one = np.concatenate([usable[:-apart] for apart in range(1, _MOST_VISITS)])
    other = np.concatenate([usable[apart:] for apart in range(1, _MOST_VISITS)])
    shared = visits.cell[one] == visits.cell[other]
    one, other = one[shared], other[shared]
    if not len(one):
        return None
    differences = 2 * (means[:, other] - means[:, one]) / (means[:, other] + means[:, one])
    strips = np.column_stack([visits.source_id[one], visits.source_id[other]])
    pairs, which, cells = np.unique(strips, axis=0, return_inverse=True, return_counts=True)
    return _medians(np.abs(differences)) | {
        "pairs": [
            {"strips": pairs[i].tolist()} | _medians(differences[:, which.ravel() == i])
            for i in sorted(np.argsort(-cells, kind="stable")[:_MOST_PAIRS])
        ]
    }


def _medians(differences: Array) -> dict[str, Any]:
    before, after = np.median(differences, axis=1).round(4).tolist()
    return {"cells": differences.shape[1], "before": before, "after": after}
