"""Cuts the nDSM into convex objects such as crowns, along the valleys between them (section 4.3).

This is the paper's edge-based segmentation. Every step looks a fixed number of cells around, 19 in all, so
that with a halo of 10 m the tiling does not show.
"""

import numpy as np
from scipy.ndimage import correlate1d

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import sum_around
from lakeshore.kernels.regions import EAST, MEMBER, SOUTH
from lakeshore.kernels.thinning import thin
from lakeshore.products.terrain.candidates import CELL

WINDOW = 7  # cells
_NEIGHBOURS = 3  # with an echo, from which an empty cell takes its height
_THINNINGS = 5  # enough for a concave zone of 5 m
_ATTACHMENTS = 3
_SIDES = ((-1, 0), (0, -1), (0, 1), (1, 0))


def closed_ndsm(ndsm: Array) -> Array:
    """Fill each empty cell with the mean of its neighbours, or with 0 m if too few of them have an echo.

    The paper gives all empty cells 0 m. Below its 50 points/m² that would riddle each crown with pits.
    """
    seen = np.isfinite(ndsm)
    heights = np.where(seen, ndsm, np.float32(0))
    neighbours = sum_around(seen, 1)
    mean = (sum_around(np.rint(heights * 1000), 1) / (1000 * np.maximum(neighbours, 1))).astype(np.float32)
    return np.where(seen | (neighbours < _NEIGHBOURS), heights, mean)


def minimum_curvature(surface: Array) -> Array:
    """The minimum curvature in 1/m of the quadratic ax² + by² + cxy + … fitted around each cell.

    It is negative where the surface is concave.
    """
    offsets = (np.arange(WINDOW) - WINDOW // 2) * CELL
    bend = offsets**2 - np.mean(offsets**2)
    level, tilt, bend = np.full(WINDOW, 1 / WINDOW), offsets / np.sum(offsets**2), bend / np.sum(bend**2)
    a, b, c = (
        correlate1d(correlate1d(surface, across, axis=1), down, axis=0)
        for across, down in ((bend, level), (level, bend), (tilt, tilt))
    )
    return -a - b - np.hypot(a - b, c)


def skeleton(concave: Array) -> Array:
    """Thin the concave zones to lines, which are the edges between segments."""
    return thin(concave, _THINNINGS)


def link_cells(candidates: Array, edges: Array, surface: Array) -> Array:
    """Link the candidate cells into segments, as the flags that `kernels.regions` reads.

    An edge cell joins its highest neighbour, so that segments leave no gap between them.
    """
    inside, left = candidates & ~edges, candidates & edges
    joins = {side: inside & _beside(inside, *side) for side in _SIDES[2:]}
    row, column = np.nonzero(left)
    levels = np.pad(np.where(inside, surface, -np.inf), 1, constant_values=-np.inf)
    for _ in range(_ATTACHMENTS):
        around = np.array([levels[row + 1 + down, column + 1 + across] for down, across in _SIDES])
        best, found = around.argmax(axis=0), np.isfinite(around.max(axis=0))
        for number, (down, across) in enumerate(_SIDES):
            joined = found & (best == number)
            joins[abs(down), abs(across)][row[joined] + min(down, 0), column[joined] + min(across, 0)] = True
        levels[row[found] + 1, column[found] + 1] = surface[row[found], column[found]]
        left[row[found], column[found]] = False
        row, column = row[~found], column[~found]
    east, south = (joins[side] | (left & _beside(left, *side)) for side in _SIDES[2:])
    return candidates * np.uint8(MEMBER) + east * np.uint8(EAST) + south * np.uint8(SOUTH)


def _beside(marked: Array, down: int, across: int) -> Array:
    return np.pad(marked, ((0, down), (0, across)))[down:, across:]
