"""Sampled echoes, grouped by their cell and strip."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.calibration.samples import CELL
from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.strips import PAUSE
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 4  # of each strip in a cell
_MOST_PAIRS = 200  # of strips that are listed: those that share the most cells
_MOST_VISITS = 6  # to one cell that are compared with one another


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


def compare_strips(visits: Visits, raw: Array, corrected: Array) -> dict[str, Any] | None:
    """Differences of two strips' means in a cell, as shares of their average. None without an overlap."""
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
