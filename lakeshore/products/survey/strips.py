"""Compares overlapping strips in height, and averages the calibrated quantities of the chosen strip.

The comparison follows section 3.3.3 of the wetland paper.
"""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
from lakeshore.grid.points import STEPS
from lakeshore.grid.strips import Heights, Passes, to_raster
from lakeshore.grid.tiles import BLOCK
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.binning import bin_mean
from lakeshore.kernels.compiling import Array

STRIP_DIFFERENCE = Layer("survey/strip_difference", 10.0, "m", "Height of the later strip above the earlier")
RADIOMETRY = (
    Layer("survey/amplitude", 1.0, "1", "Mean amplitude at a range of 1000 m, without atmosphere and gain"),
    Layer("survey/cross_section", 1.0, "m2", "Mean backscatter cross section"),
    Layer("survey/backscatter", 1.0, "1", "Mean backscatter coefficient"),
)
SMOOTH = 0.5  # metres between a cell's lowest and highest echo, up to which strips are compared there
FEWEST_ECHOES = 3  # in such a cell
FEWEST_CELLS = 3  # that two strips must share in a block


def compare_heights(window: PointWindow) -> Rasters:
    """Compute the layer STRIP_DIFFERENCE for one window."""
    return {STRIP_DIFFERENCE.name: strip_difference(window.passes, window.heights)}


def average_radiometry(window: PointWindow) -> Rasters:
    """Compute the RADIOMETRY layers: each cell's mean over the echoes of its chosen strip."""
    passes, cells = window.passes, RADIOMETRY[0].cells(BLOCK)
    places = passes.block[:, None].astype(np.int32) * cells**2 + np.arange(cells**2, dtype=np.int32)
    bins = np.where(window.choice.wanted(cells).ravel(), places.ravel(), -1)[passes.bins(cells)]
    size = passes.rows * passes.columns * cells**2
    means = {
        layer.name: bin_mean(bins, window.points[layer.name.partition("/")[2]], size) for layer in RADIOMETRY
    }
    return {name: to_raster(mean.reshape(-1, cells, cells), passes) for name, mean in means.items()}


def strip_difference(passes: Passes, heights: Heights) -> Array:
    """For each block, the later strip minus the earlier: the median over the cells where both are smooth.

    Of three or more strips, the pair that differs most counts. Foliage is left out, since two beams never
    meet the same leaves.
    """
    smooth = smooth_cells(heights)
    middle = np.where(smooth, (heights.lowest / 2 + heights.highest / 2).reshape(smooth.shape), np.nan)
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


def smooth_cells(heights: Heights) -> Array:
    """For each pass, a row that marks the cells in which it has met a surface and no foliage."""
    smooth = (heights.echoes >= FEWEST_ECHOES) & (
        heights.highest.astype(np.int64) - heights.lowest <= SMOOTH * STEPS
    )
    return smooth.reshape(len(smooth), smooth.shape[1] ** 2)
