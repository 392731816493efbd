"""Decides the cover square by square, from the layers of the cube.

Water is judged as whole regions, and a graph cut has no bounded reach. So both work on squares that lie on
round coordinates, each with a margin, and the result does not depend on the tiles.
"""

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN, Place, Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import enlarged
from lakeshore.kernels.selection import only
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.decision import Evidence, decide, weigh
from lakeshore.products.cover.layers import (
    CELL,
    CLASSES,
    CLOSURE,
    CONFIDENCE,
    ECHOES,
    MAP_CELL,
    OF_ECHOES,
    WETLAND,
)
from lakeshore.products.cover.water import find_water
from lakeshore.products.terrain.layers import GROUND

SQUARE = 500  # metres, as are its margins for the water, for the other signs and for the graph cut
WATER_MARGIN, SIGN_MARGIN, CUT_MARGIN = 120, 50, 10
INPUTS = (*OF_ECHOES, FLOWN, GROUND)
RESULTS = (CLASSES, CONFIDENCE, CLOSURE)


def map_cover(rasters: Rasters, place: Place) -> Rasters:
    """Compute the RESULTS for one tile, from the INPUTS over its squares and their WATER_MARGIN."""
    tile, squares = (RasterGrid.around(place.bounds, side) for side in (MAP_CELL, SQUARE))
    whole = RasterGrid.around(squares.bounds.grown(WATER_MARGIN), CELL)
    results = [layer.blank(round(place.bounds.width)) for layer in RESULTS]
    for square in squares.windows(1):
        if found := weigh_square(rasters, whole, square.bounds, place.bounds):
            grid, evidence = found
            wide = _part(grid, square.bounds.grown(CUT_MARGIN))
            kept = _part(grid, square.bounds.within(place.bounds))
            decided = decide(evidence.scores[grid.slices(wide)])
            classes, confidence = (values[wide.slices(kept)] for values in decided)
            closure = only(evidence.closure[grid.slices(kept)], classes == WETLAND)
            for result, values in zip(results, (classes, confidence, closure), strict=True):
                result[tile.slices(kept)] = values
    return {layer.name: values for layer, values in zip(RESULTS, results, strict=True)}


def weigh_square(
    rasters: Rasters, whole: RasterGrid, square: Bounds, wanted: Bounds
) -> tuple[RasterGrid, Evidence] | None:
    """Return the evidence in and around a square with its grid, or None if its `wanted` part was not flown.

    `whole` is the grid of the rasters. The grid that is returned has the cells of the map.
    """

    def flown(grid: RasterGrid) -> Array:
        return (rasters[FLOWN.name][whole.slices(grid)] > 0) | (rasters[ECHOES.name][whole.slices(grid)] > 0)

    if not flown(_part(whole, square.within(wanted))).any():
        return None
    wide = _part(whole, square.grown(WATER_MARGIN))
    rows, columns = (np.flatnonzero(flown(wide).any(axis=axis)) for axis in (1, 0))
    mapped = wide.part(rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0])
    wide = _part(wide, mapped.bounds.cells(BLOCK).grown(2 * BLOCK))  # a small plot takes little time
    coarse = RasterGrid.around(whole.bounds, GROUND.cell).slices(RasterGrid.around(wide.bounds, GROUND.cell))
    ground = enlarged(rasters[GROUND.name][coarse], round(GROUND.cell / CELL))
    cells = CoverCells(
        *[*(rasters[layer.name][whole.slices(wide)] for layer in OF_ECHOES), flown(wide), ground]
    )
    near = _part(wide, square.grown(SIGN_MARGIN))
    water, cut = (marked[wide.slices(near)] for marked in find_water(cells))
    return RasterGrid.around(near.bounds, MAP_CELL), weigh(cells[wide.slices(near)], water, cut)


def _part(grid: RasterGrid, bounds: Bounds) -> RasterGrid:
    return RasterGrid.around(grid.bounds.within(bounds), grid.cell)
