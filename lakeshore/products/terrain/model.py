"""Builds the terrain model of a square window from the ground candidates in and around it.

The surface is made in cells of 2 m, where the gaps are filled, and then refined to 1 m and 0.5 m. At each
size, candidates without a ground class go through the filter in `ground`. Rows run from south to north.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.engine.stages.cleaning import NOISE
from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.tiles import BLOCK, round_up
from lakeshore.kernels.candidates import Candidates, best_in_cells, coarser, on_grid
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, at_centres, doubled, fill, relax, sample_cells, with_ground
from lakeshore.kernels.morphology import any_around, enlarged, shrunk, without_margin
from lakeshore.kernels.selection import either, only
from lakeshore.kernels.tops import lowest_in_cells
from lakeshore.products.terrain import ground, roofs
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS
from lakeshore.products.terrain.ground import COARSE

FILL_REACH = 30  # metres from the nearest ground, up to which gaps are filled
RIM = 2  # metres of terrain beyond a window, so that its outermost points lie between cell centres too
_ROUNDS = 4  # of relaxing the filled cells, at each size
_NEAR = 2  # coarse cells from which the slope at an echo is taken
_TRUSTED = 10  # cells of 0.5 m around labelled ground, in which other candidates are ignored


class Terrain(NamedTuple):
    """The model of a window and its RIM, in cells of 0.5 m."""

    surface: Array  # metres; NaN far from any ground
    echoes: Array  # the cells with a ground echo


class Margins(NamedTuple):
    """The metres around a window that each step needs. Each is a multiple of the cells that the step uses."""

    refining: int
    filling: int
    candidates: int
    lowest: int  # of the wide cells

    @classmethod
    def of(cls, widest_building: float, filtering: bool) -> "Margins":
        # `terrain_model` crops by these, so tiling shows if a step looks further than is counted here.
        fine = (1 + 2 * CELL) * (2 + _ROUNDS) + filtering * (1 + CELL) * ground.FINE_REACH
        refining = RIM + round_up(fine, COARSE)
        filling = refining + FILL_REACH + COARSE * (2 * (_NEAR + 1) + _ROUNDS)
        candidates, lowest = float(filling), roofs.land_reach(widest_building) + RIM + roofs.CELL
        if filtering:
            growing = filling + ground.GROWTH_REACH
            candidates = growing + ground.SEED_REACH + _TRUSTED * CELL
            lowest = growing + COARSE * ground.EAVES + roofs.roof_reach(widest_building)
        return cls(refining, filling, round_up(candidates, BLOCK), round_up(lowest, BLOCK))


def terrain_model(candidates: Columns, lowest: Columns, side: int, halos: Margins, widest: float) -> Terrain:
    """Return the terrain over a square of `side` metres and its RIM.

    The coordinates of the two streams count from their `halos` south and west of the square's corner.
    """
    filtering = not candidates["labelled"].all()
    margins = Margins.of(widest, filtering)
    finest = _on_grid(candidates, side, halos.candidates, margins.candidates)
    if filtering:
        finest.z[any_around(finest.labelled, _TRUSTED) & ~finest.labelled] = np.nan
    coarse, verdict = coarser(middle := coarser(finest)), None
    if filtering:
        wide = roofs.roof_heights(_wide_cells(lowest, side + 2 * halos.lowest), widest)
        wide = without_margin(wide, (halos.lowest - margins.candidates) // roofs.CELL)
        verdict = ground.coarse_ground(coarse, enlarged(wide, roofs.CELL)[::COARSE, ::COARSE])

    cut = margins.candidates - margins.filling
    is_ground = without_margin(verdict.ground if verdict else coarse.labelled, cut // COARSE)
    surface = _coarse_surface(_inner(coarse, cut), is_ground)

    cut = margins.candidates - margins.refining
    surface = without_margin(surface, (margins.filling - margins.refining) // COARSE)
    if verdict:
        verdict = ground.Verdict(*(without_margin(values, cut // COARSE) for values in verdict))
        middle, finest = _inner(middle, cut), _inner(finest, cut)
    refined = _refine(surface, middle, finest, verdict)
    surface, echoes = (without_margin(values, round((margins.refining - RIM) / CELL)) for values in refined)
    return Terrain(_with_wide_gaps(surface, lowest, side, halos.lowest, widest), echoes)


def _refine(
    surface: Array, middle: Candidates, finest: Candidates, verdict: ground.Verdict | None
) -> Terrain:
    """Bring the surface from 2 m to 0.5 m, and the filter's `verdict` with it.

    Without a verdict, the labelled candidates are the ground, and they may reach beyond the surface.
    """
    for cells in (middle, finest):
        surface = doubled(surface)
        if verdict:
            if cells is middle:
                is_open = ground.open_ground(shrunk(np.fmax, finest.z, 2), surface)
            else:
                is_open = enlarged(is_open, 2)
            verdict = ground.finer_ground(cells, surface, verdict, is_open)
            is_ground = verdict.ground
        else:
            is_ground = without_margin(cells.labelled, (len(cells.z) - len(surface)) // 2)
        surface = relax(with_ground(surface, cells, is_ground), ~is_ground, _ROUNDS)
    return Terrain(surface, is_ground)


def _on_grid(candidates: Columns, side: int, halo: int, margin: int) -> Candidates:
    x, y, z, labelled = (candidates[name] for name in ("x", "y", "z", "labelled"))
    start = (halo - margin) * STEPS
    best = best_in_cells(x, y, z, labelled, start, CELL_STEPS, round((side + 2 * margin) / CELL))
    return on_grid(best, x, y, z, labelled, candidates[NOISE], start, CELL_STEPS, STEPS)


def _inner(cells: Candidates, metres: int) -> Candidates:
    z, east, north, labelled = (without_margin(values, round(metres / cells.cell)) for values in cells[:4])
    return Candidates(z, east, north, labelled, cells.cell)


def _coarse_surface(cells: Candidates, is_ground: Array) -> Array:
    """Interpolate the ground in cells of 2 m. Each echo first moves along the slope to its cell's centre."""
    heights = z = only(cells.z, is_ground)
    for _ in range(2):
        heights = at_centres(z, cells.east, cells.north, along_lines(heights, _NEAR), cells.cell)[0]
    return fill(heights, FILL_REACH // COARSE, _ROUNDS)


def _wide_cells(lowest: Columns, metres: int) -> Array:
    x, y, z = (lowest[axis] for axis in "xyz")
    return lowest_in_cells(x, y, z, roofs.CELL * STEPS, metres // roofs.CELL, STEPS)[::-1].copy()


def _with_wide_gaps(surface: Array, lowest: Columns, side: int, halo: int, widest: float) -> Array:
    """Give the middle of a wide roof the level of the land around it, so that its points have a height."""
    if (gaps := np.isnan(surface)).any():
        land = roofs.land_under(_wide_cells(lowest, side + 2 * halo), widest)
        land = sample_cells(land, gaps.shape, round(roofs.CELL / CELL), round((halo - RIM) / CELL))
        return either(gaps, land, surface)
    return surface
