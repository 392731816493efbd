"""From patches (passes, cells, cells) to one raster. A choice is (blocks, n, n) of passes, or -1.

A cell of a patch follows the choice under its centre. Rows of patches and of blocks run north.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def first_to_reach(order: Array, blocks: Array, occupied: Array, otherwise: Array) -> Array:
    """The choice of the first pass in `order` that occupies each cell, or else of its block's `otherwise`."""
    cells = occupied.shape[1]
    choice = np.repeat(otherwise, cells * cells).reshape(-1, cells, cells)
    for own in order[::-1]:
        block = blocks[own]
        for row in range(cells):
            for column in range(cells):
                choice[block, row, column] = own if occupied[own, row, column] else choice[block, row, column]
    return choice


@kernel
def chosen_cells(choice: Array, blocks: Array, cells: int) -> Array:
    """Patches of where each pass is the chosen one."""
    under, chosen = _under(choice.shape[1], cells), np.empty((len(blocks), cells, cells), np.bool_)
    for own, block in enumerate(blocks.view(np.uint32)):
        for row in range(cells):
            for column in range(cells):
                chosen[own, row, column] = choice[block, under[row], under[column]] == own
    return chosen


@kernel
def paste_patches(patches: Array, choice: Array, columns: int, divisor: float) -> Array:
    """A north-up raster, `columns` blocks wide, with NaN where no pass is chosen."""
    cells, rows = patches.shape[1], len(choice) // columns
    under, raster = _under(choice.shape[1], cells), np.empty((rows * cells, columns * cells), np.float32)
    for block in range(len(choice)):
        top, left = len(raster) - 1 - block // columns * cells, block % columns * cells
        for row in range(cells):
            for column in range(cells):
                own = choice[block, under[row], under[column]]
                value = patches[np.uint32(own), row, column] / divisor if own >= 0 else np.nan
                raster[np.uint32(top - row), np.uint32(left + column)] = value
    return raster


@kernel
def _under(coarse: int, cells: int) -> Array:
    under = np.empty(cells, np.uint32)
    for i in range(cells):
        under[i] = (2 * i + 1) * coarse // (2 * cells)
    return under
