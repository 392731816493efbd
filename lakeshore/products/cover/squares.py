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
from lakeshore.products.cover.decision import Evidence, decide, weigh, wetland_cells
from lakeshore.products.cover.layers import CELL, CLASSES, CLOSURE, CONFIDENCE, ECHOES, MAP_CELL, OF_ECHOES
from lakeshore.products.cover.water import find_water
from lakeshore.products.terrain.layers import GROUND

SQUARE = 500  # metres, as are its margins for the water, for the other signs and for the graph cut
WATER_MARGIN, SIGN_MARGIN, CUT_MARGIN = 120, 50, 10
INPUTS = (*OF_ECHOES, FLOWN, GROUND)
RESULTS = (CLASSES, CONFIDENCE, CLOSURE)


def map_cover(rasters: Rasters, place: Place) -> Rasters:
    """Compute the RESULTS for one tile, from the INPUTS over its squares and their WATER_MARGIN."""
    squares = RasterGrid.around(place.bounds, SQUARE)
    whole = RasterGrid.around(squares.bounds.grown(WATER_MARGIN), CELL)
    results = {layer: layer.blank(round(place.bounds.width)) for layer in RESULTS}
    for square in squares.windows(1):
        if found := weigh_square(rasters, whole, square.bounds, place.bounds):
            near, evidence = found
            wide = near.within(square.bounds.grown(CUT_MARGIN))
            kept = wide.within(square.bounds).within(place.bounds)
            classes, confidence = decide(evidence.scores[cells_of(wide, near, MAP_CELL)])
            fine = cells_of(wide, near, CELL)
            is_wetland = wetland_cells(classes, evidence.in_wetland[fine])
            closure = only(np.fmax(evidence.signs.closure[fine], 0), is_wetland)
            for layer, values in zip(RESULTS, (classes, confidence, closure), strict=True):
                in_tile, in_square = (cells_of(kept, box, layer.cell) for box in (place.bounds, wide))
                results[layer][in_tile] = values[in_square]
    return {layer.name: values for layer, values in results.items()}


def cells_of(part: Bounds, whole: Bounds, cell: float) -> tuple[slice, slice]:
    """The rows and columns of a part in a raster over the whole."""
    return RasterGrid.around(whole, cell).slices(RasterGrid.around(part, cell))


def weigh_square(
    rasters: Rasters, whole: RasterGrid, square: Bounds, wanted: Bounds
) -> tuple[Bounds, Evidence] | None:
    """Return the evidence in and around a square with its bounds, or None if its `wanted` part was not flown.

    `whole` is the grid of the rasters.
    """

    def flown(grid: RasterGrid) -> Array:
        return (rasters[FLOWN.name][whole.slices(grid)] > 0) | (rasters[ECHOES.name][whole.slices(grid)] > 0)

    if not flown(_part(whole, square.within(wanted))).any():
        return None
    wide = _part(whole, square.grown(WATER_MARGIN))
    rows, columns = (np.flatnonzero(flown(wide).any(axis=axis)) for axis in (1, 0))
    mapped = wide.part(rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0])
    wide = _part(wide, mapped.bounds.cells(BLOCK).grown(2 * BLOCK))  # a small plot takes little time
    coarse = cells_of(wide.bounds, whole.bounds, GROUND.cell)
    ground = enlarged(rasters[GROUND.name][coarse], round(GROUND.cell / CELL))
    cells = CoverCells(
        *[*(rasters[layer.name][whole.slices(wide)] for layer in OF_ECHOES), flown(wide), ground]
    )
    near = _part(wide, square.grown(SIGN_MARGIN))
    water, cut = (marked[wide.slices(near)] for marked in find_water(cells))
    return near.bounds, weigh(cells[wide.slices(near)], water, cut)


def _part(grid: RasterGrid, bounds: Bounds) -> RasterGrid:
    return RasterGrid.around(grid.bounds.within(bounds), grid.cell)
