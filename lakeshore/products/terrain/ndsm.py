"""Finds the highest echo of each 0.5 m cell above the terrain, and the places that hold points."""

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN, PointWindow
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import enlarged, shrunk
from lakeshore.kernels.tops import highest_in_cells
from lakeshore.products.terrain.candidates import CELL_STEPS
from lakeshore.products.terrain.heights import TerrainSettings
from lakeshore.products.terrain.layers import NDSM

_BLOCK = NDSM.cells(BLOCK)


def window_ndsm(terrain: TerrainSettings, window: PointWindow) -> tuple[Array, Array]:
    """Return the window's NDSM, and whether each cell's 10 m block holds a point. Both are north-up."""
    if NDSM not in window.shared:
        x, y = window.points["x"], window.points["y"]
        highest, seen = highest_in_cells(x, y, terrain.heights(window), CELL_STEPS, NDSM.cells(window.side))
        window.shared[NDSM] = highest, occupied_blocks(seen)
    return window.shared[NDSM]


def occupied_blocks(seen: Array) -> Array:
    """Mark every 0.5 m cell of each 10 m block in which `seen` marks a cell."""
    return enlarged(shrunk(np.logical_or, seen, _BLOCK), _BLOCK)


def flown_cells(flown: Array, ndsm: Array) -> Array:
    """Mark the 0.5 m cells that were flown or have an echo. The arguments are the layers FLOWN and NDSM."""
    return enlarged(flown > 0, NDSM.cells(FLOWN.cell)) | np.isfinite(ndsm)
