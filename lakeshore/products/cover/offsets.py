"""Measures how far a strip lies above the lowest one in each block, which makes a lawn look like herbs."""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.grid.strips import Heights, Passes
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.partitioning import take
from lakeshore.kernels.selection import NONE, only
from lakeshore.kernels.surfaces import lowest_of_groups
from lakeshore.products.cover.layers import LOW
from lakeshore.products.survey.strips import FEWEST_CELLS, smooth_cells

LARGEST_OFFSET, RANGE_NOISE = 0.6, 0.1  # metres: between strips, and under the terrain


def strip_offsets(window: PointWindow, heights: Array) -> Array:
    """The offset of each point's strip in metres, given the points' heights above the terrain."""
    passes = window.passes
    offsets = np.fmax(_by_lowest_echoes(passes, heights), _by_smooth_cells(passes, window.heights))
    return take(np.clip(offsets, 0, LARGEST_OFFSET), passes.labels)


def _by_lowest_echoes(passes: Passes, heights: Array) -> Array:
    """The height of each pass's lowest echo above the lowest in its block.

    This works under plants too. But it gives 0 if one echo of the upper strip has become the terrain.
    """
    lowest = lowest_of_groups(passes.labels, heights, len(passes))
    floor = lowest_of_groups(passes.block, lowest, passes.rows * passes.columns)[passes.block]
    return only(lowest - np.clip(floor, -RANGE_NOISE, LOW), floor < LOW, 0)


def _by_smooth_cells(passes: Passes, heights: Heights) -> Array:
    """The median over the cells in which a pass and another have met a smooth surface, or NaN."""
    smooth = smooth_cells(heights)
    lowest, cells = only(heights.lowest.reshape(smooth.shape) / STEPS, smooth), smooth.shape[1]
    places = (passes.block[:, None] * cells + np.arange(cells)).astype(np.int32)
    size = passes.rows * passes.columns * cells
    shared = smooth & (np.bincount(places[smooth], minlength=size)[places] > 1)
    above = only(lowest - lowest_of_groups(places.ravel(), lowest.ravel(), size)[places], shared)
    counts = shared.sum(axis=1)
    return np.where(counts >= FEWEST_CELLS, np.sort(above)[np.arange(len(above)), (counts - 1) // 2], NONE)
