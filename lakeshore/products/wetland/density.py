"""Thins a dense survey to the point density that the rules were made for.

Roughness and dropout counts depend on the density, so their thresholds hold at that density alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from lakeshore.grid.points import STEPS
from lakeshore.grid.strips import Passes
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.binning import NO_MINIMUM, bin_minimum, bin_sum, random_keys, with_lowest_key
from lakeshore.kernels.compiling import Array

DENSE = 1.5  # pulses for each cell that has any, above which a pass is thinned


@dataclass(frozen=True)
class Thinning:
    """The points that thinning keeps, and the densities from which dropouts are weighted."""

    kept: Array | None  # the indices of the points; None for all
    spacing: float  # metres between pulses at the rules' density
    density: Array  # pulses/m² of each pass where it has echoes; NaN for a pass that was left as it is


def thin(passes: Passes, density: float | None) -> Thinning:
    """Keep one random pulse in each cell of a grid that has `density` cells in a square metre.

    The pulse keeps all its echoes there, as a sparser flight would have recorded them. Only passes that
    exceed DENSE are thinned, and none if `density` is None.
    """
    if density is None:
        return Thinning(None, math.nan, np.full(len(passes), np.nan))
    points = passes.points
    cells = round(BLOCK * math.sqrt(density))
    spacing = BLOCK / cells
    bins = passes.bins(cells)
    keys = random_keys(points["time"].view(np.int64), points["x"], points["y"], points["z"], BLOCK * STEPS)
    lowest = bin_minimum(bins, keys, len(passes) * cells**2)

    occupied = (lowest != NO_MINIMUM).reshape(-1, cells**2).sum(axis=1)
    pulses, _ = bin_sum(passes.labels, (points["return_number"] <= 1).view(np.uint8), len(passes))
    crowding = pulses / np.maximum(occupied, 1)
    dense = crowding > DENSE
    kept = with_lowest_key(bins, keys, lowest, np.repeat(dense, cells**2)) if dense.any() else None
    return Thinning(kept, spacing, np.where(dense, crowding / spacing**2, np.nan))
