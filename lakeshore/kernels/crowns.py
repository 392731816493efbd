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
    """The highest of a cell and its eight neighbours."""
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
        first = row * columns + 1
        line, wanted = steps[first:], marked[row, 1:]
        above, level, below = surface[row - 1], surface[row], surface[row + 1]
        for i in range(columns - 2):  # by itself, this loop is vectorised
            top, step = _highest_of_three(above, i, -columns, above[i], np.int32(-columns - 1))
            top, step = _highest_of_three(level, i, 0, top, step)
            top, step = _highest_of_three(below, i, columns, top, step)
            line[i] = first + i + step if wanted[i] else NO_CELL
        for i in range(columns - 2):
            if line[i] == first + i:
                line[i] = _highest_within(flat, rows, columns, row, i + 1, radii[row, i + 1])
    return steps


@inlined
def _highest_of_three(line: Array, i: int, middle: int, top: Any, step: Any) -> tuple[Any, Any]:
    """Update the highest value so far, and the step to it. `middle` is the step to `line[i + 1]`."""
    for across in range(3):
        value = line[i + across]
        top, step = (value, np.int32(middle + across - 1)) if value > top else (top, step)
    return top, step


@inlined
def _highest_within(flat: Array, rows: int, columns: int, row: int, column: int, radius: float) -> int:
    best = row * columns + column
    for r in range(max(row - int(radius), 0), min(row + int(radius) + 1, rows)):
        for c in range(max(column - int(radius), 0), min(column + int(radius) + 1, columns)):
            if (r - row) ** 2 + (c - column) ** 2 <= radius**2 and _is_higher(flat, r * columns + c, best):
                best = r * columns + c
    return best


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
    peaks, lengths = np.empty(len(steps), np.int32), np.empty(len(steps), np.int32)
    for start in range(len(steps)):
        cell, length = start, 0
        while cell >= start and steps[cell] != NO_CELL and steps[cell] != cell and length <= longest:
            apart = abs(steps[cell] - cell)
            if (apart == 1) | (abs(apart - columns) <= 1):
                length += 1
            else:
                down = (apart + columns // 2) // columns
                length += max(down, abs(apart - down * columns))
            cell = steps[cell]
        if cell < start:  # its way is known
            peak, length = peaks[cell], length + lengths[cell]
        else:
            peak = cell if steps[cell] == cell else NO_CELL
        peaks[start], lengths[start] = peak if length <= longest else NO_CELL, min(length, longest + 1)
    return peaks
