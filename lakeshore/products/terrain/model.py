"""The terrain under a square, from the lows around it. Rows run north."""

import math

import numpy as np

from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.binning import NO_MINIMUM, bin_minimum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, fill, gentler_slopes
from lakeshore.kernels.ground import best_on_grid
from lakeshore.kernels.morphology import any_around, inner
from lakeshore.products.terrain import ground
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS

FILL_REACH = 40  # metres from the nearest ground
_ROUNDS = 8  # of relaxing the filled cells
_NEAR = 4  # cells from which the slope at an echo is taken
_TRUSTED = 10  # cells around labelled ground in which the filter has no say
_FILLING = FILL_REACH + math.ceil((_ROUNDS + _NEAR + 1) * CELL)  # metres, all told
_FILTERING = _FILLING + ground.LATER_REACH


def halo_for(widest_building: float | None, more: int) -> int:
    """The metres of lows that a square needs around it, and `more`. None stands for no filter."""
    reach = _FILLING if widest_building is None else _FILTERING + ground.first_reach(widest_building)
    return math.ceil((reach + more) / BLOCK) * BLOCK


def terrain_model(candidates: Columns, side: int, halo: int, widest_building: float) -> Array:
    """Cells of 0.5 m over `side` metres. The lows count from `halo` metres south-west of its corner."""
    margin = _FILLING if candidates["labelled"].all() else _FILTERING
    x, y = (candidates[axis] - (halo - margin) * STEPS for axis in "xy")
    best = best_on_grid(
        x, y, candidates["z"], candidates["labelled"], CELL_STEPS, round((side + 2 * margin) / CELL)
    )
    heights = _at(best, (candidates["z"] / STEPS).astype(np.float32), np.nan)
    if margin == _FILTERING:
        remains = ground.remove_objects(_lowest(candidates, side + 2 * halo), widest_building)
        found = ground.find_ground(heights, *(inner(values, halo - margin) for values in remains))
        labelled = _at(best, candidates["labelled"], False)
        heights[~(labelled | (found & ~any_around(labelled, _TRUSTED)))] = np.nan
        heights, best = (inner(values, round((margin - _FILLING) / CELL)) for values in (heights, best))
    # On a slope, an echo off the centre of its cell is off its height too.
    for place, rise in zip((y, x), gentler_slopes(along_lines(heights, _NEAR)), strict=True):
        heights -= rise * (_at(best, place, 0) % CELL_STEPS / CELL_STEPS - 0.5).astype(np.float32)
    return inner(fill(heights, round(FILL_REACH / CELL), _ROUNDS), round(_FILLING / CELL))


def _lowest(candidates: Columns, side: int) -> Array:
    """In cells of 1 m."""
    steps = bin_minimum(
        candidates["y"] // STEPS * side + candidates["x"] // STEPS, candidates["z"], side * side
    )
    return np.where(steps == NO_MINIMUM, np.nan, steps / STEPS).astype(np.float32).reshape(side, side)


def _at(best: Array, values: Array, empty: float) -> Array:
    return np.append(values, values.dtype.type(empty))[best]
