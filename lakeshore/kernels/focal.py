"""Windows of 3 × 3 cells on patches (passes, cells, cells), continued across block borders by `links`."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


@kernel
def window_variance(patches: Array, links: Array, wanted: Array) -> Array:
    """The population variance of the values in each wanted cell's window; NaN where its own is missing."""
    cells = patches.shape[1]
    result = np.full(patches.shape, np.nan)
    for own in range(len(patches)):
        for row in range(cells):
            for column in range(cells):
                centre = patches[own, row, column]
                if not wanted[own, row, column] or np.isnan(centre):
                    continue
                count = total = squares = 0.0
                for near_row in range(row - 1, row + 2):
                    for near_column in range(column - 1, column + 2):
                        linked, r, c = _locate(links, own, near_row, near_column, cells)
                        if linked >= 0 and not np.isnan(patches[linked, r, c]):
                            difference = patches[linked, r, c] - centre
                            count, total, squares = count + 1, total + difference, squares + difference**2
                result[own, row, column] = max(squares / count - (total / count) ** 2, 0.0)
    return result


@kernel
def window_cells(wanted: Array, links: Array) -> Array:
    """Every cell that the window of a wanted cell reads."""
    cells = wanted.shape[1]
    result = np.zeros(wanted.shape, np.bool_)
    for own in range(len(wanted)):
        for row in range(cells):
            for column in range(cells):
                if not wanted[own, row, column]:
                    continue
                for near_row in range(row - 1, row + 2):
                    for near_column in range(column - 1, column + 2):
                        linked, r, c = _locate(links, own, near_row, near_column, cells)
                        if linked >= 0:
                            result[linked, r, c] = True
    return result


@kernel
def _locate(links: Array, own: int, row: int, column: int, cells: int) -> tuple[int, int, int]:
    north, east = (row >= cells) - (row < 0), (column >= cells) - (column < 0)
    return links[own, north + 1, east + 1], row - north * cells, column - east * cells
