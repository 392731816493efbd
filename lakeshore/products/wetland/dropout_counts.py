"""Counts the dropouts in each cell, which gives the layer `wetland/dropouts`.

`dropouts` leaves a mark, a point of its own, at each gap in the pulse sequence. Only the marks of the strip
chosen for a cell count here. In a dense survey they are weighted, to give the count that a survey of the
rules' density would have had.
"""

import numpy as np

from lakeshore.engine.stages.definitions import THINNED, PointWindow
from lakeshore.grid.points import Columns
from lakeshore.grid.strips import Passes, StripChoice, to_raster
from lakeshore.kernels.binning import bin_sum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import enlarged
from lakeshore.products.wetland.density import Thinning
from lakeshore.products.wetland.dropouts import DROPOUT_STREAM

_WEIGHT_STEPS = 10_000  # integers add up the same in any order


def count_dropouts(window: PointWindow, choice: StripChoice, thinning: Thinning, cells: int) -> Array:
    """Count the dropouts in each cell of the window. `cells` is the number of cells along a block.

    The count is NaN where the chosen strip has no GPS time or is thinned, and in a block with neither an
    echo nor a mark.
    """
    echoes = choice.passes
    marks = Passes.find(window.streams[DROPOUT_STREAM.name], window.side, window.side)
    partner = marks.match(echoes, marks.block)
    density = np.append(thinning.density, np.nan)[partner][marks.labels]
    weights = np.rint(
        _weights(window.streams[DROPOUT_STREAM.name], density, thinning.spacing) * _WEIGHT_STEPS
    ).astype(np.uint16)
    total, _ = bin_sum(marks.bins(cells), weights, len(marks) * cells**2)
    counts = total.reshape(-1, cells, cells)
    thinned = bin_sum(marks.labels, window.streams[DROPOUT_STREAM.name][THINNED], len(marks))[0] > 0

    # Over a block, one strip's marks may lie seconds apart, so several passes of marks can share a partner.
    by_pass = np.zeros((len(echoes), cells, cells), np.int64)
    np.add.at(by_pass, partner[partner >= 0], counts[partner >= 0])
    timed = (echoes.first != 0) | (echoes.last != 0)
    timed[partner[thinned & (partner >= 0)]] = False
    with_echoes = choice.paste(np.where(timed[:, None, None], by_pass, np.nan), _WEIGHT_STEPS)

    busiest = marks.first_in_block(marks.ranked(-counts.sum(axis=(1, 2))))
    without = StripChoice(marks, busiest, busiest.reshape(-1, 1, 1)).paste(
        np.where(thinned[:, None, None], np.nan, counts), _WEIGHT_STEPS
    )
    reached = enlarged(to_raster(choice.best.reshape(-1, 1, 1) >= 0, echoes), cells)
    return np.where(reached, with_echoes, without)


def _weights(marks: Columns, density: Array, reference: float) -> Array:
    """The chance that a scanner with pulses `reference` metres apart would have seen each gap.

    It has fewer scan lines, and its pulses may straddle a short gap. Where `density` is NaN the chance is 1.
    """
    along = np.maximum(marks["spacing"], 1e-3)
    between_lines = 1 / (density * along)
    silent = np.maximum(marks["length"] - along, along)  # the lost pulses' share of the line
    chance = np.minimum(between_lines / reference, 1) * np.minimum(silent / reference, 1)
    return np.where(np.isnan(density), 1.0, chance)
