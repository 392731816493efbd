"""From patches (passes, cells, cells) to one raster. A choice is (blocks, n, n) of passes, or -1.

A cell of a patch follows the choice under its centre. Rows of patches and of blocks run north.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel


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


@kernel
def window_variance(patches: Array, links: Array, wanted: Array) -> Array:
    """The population variance of the values in each wanted cell's window; NaN where its own is missing."""
    cells, side = patches.shape[1], patches.shape[1] + 2
    result, rimmed, variance = np.full(patches.shape, np.nan), np.empty(side * side), np.empty(side * side)
    lines = (rimmed, rimmed[side:], rimmed[2 * side :])
    for own in range(len(patches)):
        if not wanted[own].any():
            continue
        for row in range(-1, cells + 1):
            for column in (-1, cells):
                linked, r, c = _locate(links, own, row, column, cells)
                rimmed[(row + 1) * side + column + 1] = patches[linked, r, c] if linked >= 0 else np.nan
            linked, r, _ = _locate(links, own, row, 0, cells)
            for column in range(cells):
                value = patches[np.uint32(linked), np.uint32(r), column] if linked >= 0 else np.nan
                rimmed[np.uint32((row + 1) * side + column + 1)] = value
        for i in range(cells * side - 2):
            centre, count, total, squares = lines[1][i + 1], 0.0, 0.0, 0.0
            for line in range(3):
                for step in range(3):
                    near = lines[line][i + step]
                    known = near == near
                    difference = near - centre if known else 0.0
                    count, total, squares = count + known, total + difference, squares + difference**2
            spread = squares / count - (total / count) ** 2
            variance[i] = np.nan if centre != centre else 0.0 if spread < 0 else spread
        for row in range(cells):
            for column in range(cells):
                value = variance[np.uint32(row * side + column)]
                result[own, row, column] = value if wanted[own, row, column] else np.nan
    return result


@kernel
def window_cells(wanted: Array, links: Array) -> Array:
    """Every cell that the window of a wanted cell reads."""
    cells = wanted.shape[1]
    result = wanted.copy()
    for own in range(len(wanted)):
        whole = wanted[own].all()  # as most are, if they have any: then only their rim is new
        for row in range(cells):
            for column in range(0, cells, cells - 1 if whole and 0 < row < cells - 1 else 1):
                if not wanted[own, row, column]:
                    continue
                for near_row in range(row - 1, row + 2):
                    for near_column in range(column - 1, column + 2):
                        linked, r, c = _locate(links, own, near_row, near_column, cells)
                        if linked >= 0:
                            result[np.uint32(linked), np.uint32(r), np.uint32(c)] = True
    return result


@inlined
def _locate(links: Array, own: int, row: int, column: int, cells: int) -> tuple[int, int, int]:
    north, east = (row >= cells) - (row < 0), (column >= cells) - (column < 0)
    return links[own, np.uint32(north + 1), np.uint32(east + 1)], row - north * cells, column - east * cells
