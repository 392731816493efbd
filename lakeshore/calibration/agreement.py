"""How well overlapping strips agree in brightness, before and after the corrections."""

from typing import Any

import numpy as np

from lakeshore.calibration.cells import Visits
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 4  # of each strip in a cell
_MOST_PAIRS = 200  # of strips that are listed: those that share the most cells
_MOST_VISITS = 6  # to one cell that are compared with one another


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
