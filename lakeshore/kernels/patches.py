"""Operations on patches: choosing a pass for each cell, pasting a raster, and 3 × 3 moving windows.

A patch is the small grid of one strip's pass over one block (see `grid.strips`), and patches are an array of
(passes, cells, cells). A choice is an array of (blocks, n, n) that holds each cell's pass, or -1. A cell of a
patch follows the choice under its centre. Rows of patches and of blocks run north.

Moving windows continue across the borders of blocks by `links`, which gives for each pass the same strip's
pass in the 3 × 3 blocks around it.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel


@kernel
def first_to_reach(order: Array, blocks: Array, occupied: Array, otherwise: Array) -> Array:
    """Choose for each cell the first pass in `order` that occupies it, or else its block's `otherwise`."""
    cells = occupied.shape[1]
    choice = np.repeat(otherwise, cells * cells).reshape(-1, cells, cells)
    for i in order[::-1]:
        block = blocks[i]
        for row in range(cells):
            for column in range(cells):
                choice[block, row, column] = i if occupied[i, row, column] else choice[block, row, column]
    return choice


@kernel
def chosen_cells(choice: Array, blocks: Array, cells: int) -> Array:
    """Mark the cells of each patch in which its pass is the chosen one."""
    under, chosen = _under(choice.shape[1], cells), np.empty((len(blocks), cells, cells), np.bool_)
    for patch, block in enumerate(blocks.view(np.uint32)):
        for row in range(cells):
            for column in range(cells):
                chosen[patch, row, column] = choice[block, under[row], under[column]] == patch
    return chosen


@kernel
def paste_patches(patches: Array, choice: Array, columns: int, divisor: float) -> Array:
    """Paste the chosen values, over `divisor`, into a north-up raster that is `columns` blocks wide.

    It is NaN where no pass is chosen.
    """
    cells, rows = patches.shape[1], len(choice) // columns
    under, raster = _under(choice.shape[1], cells), np.empty((rows * cells, columns * cells), np.float32)
    for block in range(len(choice)):
        top, left = len(raster) - 1 - block // columns * cells, block % columns * cells
        for row in range(cells):
            for column in range(cells):
                patch = choice[block, under[row], under[column]]
                value = patches[np.uint32(patch), row, column] / divisor if patch >= 0 else np.nan
                raster[np.uint32(top - row), np.uint32(left + column)] = value
    return raster


@helper
def _under(coarse: int, cells: int) -> Array:
    """For each cell along a patch, the cell of the choice that lies under its centre."""
    under = np.empty(cells, np.uint32)
    for i in range(cells):
        under[i] = (2 * i + 1) * coarse // (2 * cells)
    return under


@kernel
def window_variance(patches: Array, links: Array, wanted: Array) -> Array:
    """The population variance in each wanted cell's 3 × 3 window; NaN where the cell itself is NaN.

    A patch is copied with its rim into a flat array, on which one long loop can be vectorised.
    """
    cells, side = patches.shape[1], patches.shape[1] + 2
    result, rimmed, variance = np.full(patches.shape, np.nan), np.empty(side * side), np.empty(side * side)
    lines = (rimmed, rimmed[side:], rimmed[2 * side :])
    for patch in range(len(patches)):
        if not wanted[patch].any():
            continue
        for row in range(-1, cells + 1):
            for column in (-1, cells):
                linked, r, c = _locate(links, patch, row, column, cells)
                rimmed[(row + 1) * side + column + 1] = patches[linked, r, c] if linked >= 0 else np.nan
            linked, r, _ = _locate(links, patch, row, 0, cells)
            for column in range(cells):
                value = patches[np.uint32(linked), np.uint32(r), column] if linked >= 0 else np.nan
                rimmed[np.uint32((row + 1) * side + column + 1)] = value
        for i in range(cells * side - 2):
            centre, count, total, squares = lines[1][i + 1], 0.0, 0.0, 0.0
            for line in range(3):
                for step in range(3):
                    near = lines[line][i + step]
                    valid = near == near
                    difference = near - centre if valid else 0.0
                    count, total, squares = count + valid, total + difference, squares + difference**2
            spread = squares / count - (total / count) ** 2
            variance[i] = np.nan if centre != centre else 0.0 if spread < 0 else spread
        for row in range(cells):
            for column in range(cells):
                value = variance[np.uint32(row * side + column)]
                result[patch, row, column] = value if wanted[patch, row, column] else np.nan
    return result


@kernel
def window_cells(wanted: Array, links: Array) -> Array:
    """Mark every cell that lies in the 3 × 3 window of a wanted cell."""
    cells = wanted.shape[1]
    result = wanted.copy()
    for patch in range(len(wanted)):
        whole = wanted[patch].all()  # as most are, if they have any: then only their rim is new
        for row in range(cells):
            for column in range(0, cells, cells - 1 if whole and 0 < row < cells - 1 else 1):
                if not wanted[patch, row, column]:
                    continue
                for near_row in range(row - 1, row + 2):
                    for near_column in range(column - 1, column + 2):
                        linked, r, c = _locate(links, patch, near_row, near_column, cells)
                        if linked >= 0:
                            result[np.uint32(linked), np.uint32(r), np.uint32(c)] = True
    return result


@inlined
def _locate(links: Array, patch: int, row: int, column: int, cells: int) -> tuple[int, int, int]:
    """The pass, row and column of a cell that may lie just beyond its patch. Without a pass there, -1."""
    north, east = (row >= cells) - (row < 0), (column >= cells) - (column < 0)
    return links[patch, np.uint32(north + 1), np.uint32(east + 1)], row - north * cells, column - east * cells
