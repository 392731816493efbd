"""Builds the terrain model of a square window from the ground candidates in and around it.

Candidates without a ground class go through the filter in `ground`. The heights are then corrected to the
centres of their cells, and the gaps are filled. Rows run from south to north.
"""

import math

import numpy as np

from lakeshore.engine.stages.cleaning import NOISE
from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.binning import NO_MINIMUM, bin_minimum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, fill, gentler_slopes
from lakeshore.kernels.ground import candidates_on_grid
from lakeshore.kernels.morphology import any_around, without_margin
from lakeshore.products.terrain import ground
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS

FILL_REACH = 40  # metres from the nearest ground, up to which gaps are filled
_ROUNDS = 8  # of relaxing the filled cells
_NEAR = 4  # cells from which the slope at an echo is taken
_TRUSTED = 10  # cells around labelled ground in which the filter's result is ignored
_FILLING = FILL_REACH + math.ceil((_ROUNDS + _NEAR + 1) * CELL)  # metres that filling looks around
_FILTERING = _FILLING + ground.LATER_REACH  # the same with `ground.find_ground` before it


def halo_for(widest_building: float | None, extra: int) -> int:
    """The halo of ground candidates that a window needs, plus `extra` metres, rounded up to whole blocks.

    `widest_building` is None if the ground filter is not used.
    """
    reach = _FILLING if widest_building is None else _FILTERING + ground.first_reach(widest_building)
    return math.ceil((reach + extra) / BLOCK) * BLOCK


def terrain_model(candidates: Columns, side: int, halo: int, widest_building: float) -> Array:
    """Return the terrain's height in metres, in cells of 0.5 m over a square of `side` metres.

    The candidates' coordinates count from `halo` metres south and west of the square's corner.
    """
    margin = _FILLING if candidates["labelled"].all() else _FILTERING
    x, y = (candidates[axis] - (halo - margin) * STEPS for axis in "xy")
    best = candidates_on_grid(
        x, y, candidates["z"], candidates["labelled"], CELL_STEPS, round((side + 2 * margin) / CELL)
    )
    best[_at(best, candidates[NOISE], False)] = -1  # and no other file's takes its place, or files would show
    heights = _at(best, (candidates["z"] / STEPS).astype(np.float32), np.nan)
    if margin == _FILTERING:
        remains = ground.remove_objects(_lowest(candidates, side + 2 * halo), widest_building)
        found = ground.find_ground(heights, *(without_margin(values, halo - margin) for values in remains))
        labelled = _at(best, candidates["labelled"], False)
        heights[~(labelled | (found & ~any_around(labelled, _TRUSTED)))] = np.nan
        heights, best = (
            without_margin(values, round((margin - _FILLING) / CELL)) for values in (heights, best)
        )
    # On a slope, an echo off the centre of its cell is off its height too.
    for place, rise in zip((y, x), gentler_slopes(along_lines(heights, _NEAR)), strict=True):
        heights -= rise * (_at(best, place, 0) % CELL_STEPS / CELL_STEPS - 0.5).astype(np.float32)
    return without_margin(fill(heights, round(FILL_REACH / CELL), _ROUNDS), round(_FILLING / CELL))


def _lowest(candidates: Columns, side: int) -> Array:
    """The height in metres of the lowest candidate in each cell of 1 m, or NaN."""
    cells = candidates["y"] // STEPS * side + candidates["x"] // STEPS
    steps, noise = bin_minimum(cells, candidates["z"], side * side), np.flatnonzero(candidates[NOISE])
    steps[cells[noise][steps[cells[noise]] == candidates["z"][noise]]] = NO_MINIMUM
    return np.where(steps == NO_MINIMUM, np.nan, steps / STEPS).astype(np.float32).reshape(side, side)


def _at(best: Array, values: Array, empty: float) -> Array:
    """The value of each cell's best candidate, or `empty` where its index is -1."""
    return np.append(values, values.dtype.type(empty))[best]
