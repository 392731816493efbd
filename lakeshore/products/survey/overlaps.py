"""Height differences between overlapping strips (section 3.3.3 of the wetland paper)."""

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.points.steps import STEPS
from lakeshore.points.strips import Heights, Passes, to_raster

SMOOTH = 0.5  # metres between a cell's lowest and highest echo, up to which strips are compared there
FEWEST_ECHOES = 3  # in such a cell
FEWEST_CELLS = 3  # that two strips must share in a block


def strip_difference(passes: Passes, heights: Heights) -> Array:
    """For each block, the later strip minus the earlier: the median over the cells where both are smooth.

    Of three or more strips, the pair that differs most counts. Foliage is left out, since two beams never
    meet the same leaves.
    """
    lowest, highest, echoes = (
        part.reshape(len(passes), part.shape[1] ** 2).astype(np.int64) for part in heights
    )
    smooth = (echoes >= FEWEST_ECHOES) & (highest - lowest <= SMOOTH * STEPS)
    middle = np.where(smooth, (lowest + highest) / 2, np.nan)
    order = passes.ranked(passes.first)
    order = order[smooth[order].sum(axis=1) >= FEWEST_CELLS]
    low, high = (np.full(passes.rows * passes.columns, np.nan) for _ in range(2))
    for apart in range(1, np.bincount(passes.block[order], minlength=1).max()):
        together = passes.block[order[apart:]] == passes.block[order[:-apart]]
        earlier, later = order[:-apart][together], order[apart:][together]
        differences = np.sort(middle[later] - middle[earlier], axis=1)  # NaN goes last
        shared, rows = np.isfinite(differences).sum(axis=1), np.arange(len(later))
        median = (differences[rows, (shared - 1) // 2] + differences[rows, shared // 2]) / 2
        median, blocks = median[shared >= FEWEST_CELLS], passes.block[later][shared >= FEWEST_CELLS]
        np.fmin.at(low, blocks, median)
        np.fmax.at(high, blocks, median)
    return to_raster((np.where(-low > high, low, high) / STEPS).reshape(-1, 1, 1), passes)
