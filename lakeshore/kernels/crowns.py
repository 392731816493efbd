"""Finds the peaks of a north-up surface, and the cells that lead up to each: a watershed by steepest ascent.

A cell is named by its flat index, and distances are in cells. Of two equal cells, the first in reading order
counts as the higher. Every result depends only on the cells within the distances that are given.
"""

from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

NO_CELL = -1


@inlined
def _is_higher(flat: Array, one: int, other: int) -> bool:
    return bool(flat[one] > flat[other] or (flat[one] == flat[other] and one < other))


@inlined
def _highest_neighbour(flat: Array, cell: Any, columns: int) -> int:
    """Or the cell itself."""
    best = cell
    for near in (-columns - 1, -columns, 1 - columns, -1, 1, columns - 1, columns, columns + 1):
        best = cell + near if _is_higher(flat, cell + near, best) else best
    return best


@kernel
def summits_above(surface: Array, cells: Array, longest: int) -> Array:
    """The peak that each of the cells leads up to in at most so many steps, or else the cell itself."""
    (rows, columns), flat, summits = surface.shape, surface.ravel(), cells.copy()
    for i in range(len(cells)):
        cell, steps = np.int64(cells[i]), 0
        while steps <= longest and 0 < cell // columns < rows - 1 and 0 < cell % columns < columns - 1:
            higher = _highest_neighbour(flat, cell, columns)
            if higher == cell:
                summits[i] = cell
                break
            cell, steps = np.int64(higher), steps + 1
    return summits


@kernel
def steps_uphill(surface: Array, marked: Array, radii: Array) -> Array:
    """For each marked cell its highest neighbour, or without a higher one the highest cell within its radius.

    A cell that leads to itself is a peak. The others have NO_CELL, and so do the outermost cells.
    """
    (rows, columns), flat = surface.shape, surface.ravel()
    steps = np.full(len(flat), NO_CELL, np.int32)
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            if not marked[row, column]:
                continue
            cell = row * columns + column
            best = _highest_neighbour(flat, cell, columns)
            radius = radii[row, column] if best == cell else 0
            for r in range(max(row - int(radius), 0), min(row + int(radius) + 1, rows)):
                for c in range(max(column - int(radius), 0), min(column + int(radius) + 1, columns)):
                    if (r - row) ** 2 + (c - column) ** 2 <= radius**2 and _is_higher(
                        flat, r * columns + c, best
                    ):
                        best = r * columns + c
            steps[cell] = best
    return steps


@kernel
def shares_above(surface: Array, cells: Array, levels: Array, radii: Array) -> Array:
    """For each of the cells, the share of the surface within its radius that reaches its level."""
    (rows, columns), shares = surface.shape, np.empty(len(cells), np.float32)
    for i in range(len(cells)):
        row, column, reach, above, total = cells[i] // columns, cells[i] % columns, int(radii[i]), 0, 0
        for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
            for c in range(max(column - reach, 0), min(column + reach + 1, columns)):
                if (r - row) ** 2 + (c - column) ** 2 <= radii[i] ** 2:
                    above, total = above + (surface[r, c] >= levels[i]), total + 1
        shares[i] = above / total
    return shares


@kernel
def higher_peaks(surface: Array, peaks: Array, radii: Array, dip: float) -> Array:
    """For each peak, the highest within its radius from which no hollow deeper than `dip` parts it.

    That may be the peak itself. The peaks are in reading order.
    """
    columns, flat, found = surface.shape[1], surface.ravel(), peaks.copy()
    is_peak = np.zeros(surface.shape, np.bool_)
    is_peak.ravel()[peaks] = True
    for i, peak in enumerate(peaks):
        row, column, reach = peak // columns, peak % columns, int(radii[i])
        for down in range(max(-reach, -row), min(reach + 1, len(surface) - row)):
            for across in range(max(-reach, -column), min(reach + 1, columns - column)):
                other = peak + down * columns + across
                if not is_peak[row + down, column + across] or down**2 + across**2 > radii[i] ** 2:
                    continue
                length, lowest = max(abs(down), abs(across)), flat[peak]
                for step in range(1, length):
                    passed = round(down * step / length) * columns + round(across * step / length)
                    lowest = min(lowest, flat[peak + passed])
                if lowest >= flat[peak] - dip and _is_higher(flat, other, found[i]):
                    found[i] = other
    return found


@kernel
def peaks_reached(steps: Array, columns: int, longest: int) -> Array:
    """The peak that each cell's steps lead to, or NO_CELL if they end elsewhere or are too long.

    A step's length is the larger of its rows and its columns.
    """
    peaks = np.full(len(steps), NO_CELL, np.int32)
    for start in range(len(steps)):
        cell, length = start, 0
        while steps[cell] != NO_CELL and steps[cell] != cell and length <= longest:
            down = (abs(steps[cell] - cell) + columns // 2) // columns
            length += max(down, abs(abs(steps[cell] - cell) - down * columns))
            cell = steps[cell]
        if steps[cell] == cell and length <= longest:
            peaks[start] = cell
    return peaks
