"""Completes the draft of the terrain from what lies far around a tile: in wide gaps, and on water.

It also measures the distance to the nearest ground echo. All rasters are north-up.
"""

import numpy as np

from lakeshore.engine.stages.definitions import FLOWN, Place, Rasters
from lakeshore.grid.tiles import BLOCK, round_up
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.distances import distance_to
from lakeshore.kernels.filling import along_lines, doubled, relax, sample_cells
from lakeshore.kernels.morphology import any_around, enlarged, shrunk, without_margin
from lakeshore.kernels.selection import either, only
from lakeshore.products.terrain import water
from lakeshore.products.terrain.ground import COARSE
from lakeshore.products.terrain.layers import DISTANCE, DRAFT, GROUND, HAS_GROUND, LEVEL, LOWEST_ECHO, NDSM
from lakeshore.products.terrain.ndsm import flown_cells

WIDEST_WATER = 1000  # metres from the nearest echo, as are the next three
FARTHEST = 250  # for the distance to the ground, and for interpolating between the sides of a gap
_OFFSHORE = 100  # from here to twice as far, the level of the nearest shore gives way to that of all
_NEAR = 20  # most tiles have ground this near to every cell
_TRUSTED, _GUESSED = 2.0, 6.0  # metres from the ground, between which the draft gives way in a wide gap
_WIDE = 10  # a gap is wide if some of it is this far from the ground
_ROUNDS = 16  # of relaxation
_HALO = round_up(max((water.REACH + 3) * COARSE, FARTHEST + _NEAR + (_ROUNDS + 1) * COARSE), BLOCK)

HALOS = {
    DRAFT: 0,
    NDSM: 0,
    HAS_GROUND: FARTHEST,
    GROUND: _HALO,
    LOWEST_ECHO: _HALO,
    FLOWN: _HALO,
    LEVEL: WIDEST_WATER + BLOCK,
}
"""The inputs of `complete`, with the metres by which each reaches beyond the tile."""


def complete(dtm: Layer, rasters: Rasters, _: Place) -> Rasters:
    """Return the terrain in the cells of `dtm`, and the distance to the ground, in the flown area."""
    flown = flown_cells(_within(rasters, FLOWN, 0), rasters[NDSM.name])
    mapped = shrunk(np.logical_or, flown, DRAFT.cells(DISTANCE.cell))
    distance = _distance(rasters, mapped)
    surface = _with_wide_gaps(rasters[DRAFT.name], flown, distance, rasters)
    surface = _with_open_water(_with_water(surface, distance, rasters), flown, distance, rasters)
    surface = only(surface, flown)
    if (size := DRAFT.cells(dtm.cell)) > 1:
        parts = [surface[row::size, column::size].astype(float) for row, column in np.ndindex(size, size)]
        with np.errstate(invalid="ignore"):
            surface = np.asarray(sum(map(np.nan_to_num, parts)) / sum(map(np.isfinite, parts)), np.float32)
    return {dtm.name: surface, DISTANCE.name: only(distance, mapped)}


def _within(rasters: Rasters, layer: Layer, halo: int) -> Array:
    return without_margin(rasters[layer.name], layer.cells(HALOS[layer] - halo))


def _distance(rasters: Rasters, mapped: Array) -> Array:
    """Metres between the centres of cells, up to FARTHEST. It holds for the `mapped` cells."""
    for halo in (_NEAR, FARTHEST):
        has_ground = _within(rasters, HAS_GROUND, halo) == 1
        distance = distance_to(has_ground, min(halo + 1, FARTHEST), HAS_GROUND.cells(halo))
        if not (mapped & (distance > _NEAR)).any():
            break
    return distance


def _with_wide_gaps(draft: Array, flown: Array, distance: Array, rasters: Rasters) -> Array:
    """Interpolate between the sides of the gaps that the draft leaves empty or could not see across."""
    reach, ground = GROUND.cells(_WIDE), rasters[GROUND.name]
    middles = ~any_around(np.isfinite(_within(rasters, GROUND, 4 * _WIDE)), reach)
    wide = enlarged(without_margin(any_around(middles, 2 * reach), 4 * reach), DISTANCE.cells(COARSE))
    share = wide * np.clip((distance - _TRUSTED) / (_GUESSED - _TRUSTED), 0, 1)
    share = only(enlarged(share, DRAFT.cells(DISTANCE.cell)), ~np.isnan(draft), 1)
    if not (changed := flown & (share > 0)).any():
        return draft
    across = along_lines(along_lines(ground, GROUND.cells(FARTHEST)), GROUND.cells(_NEAR))
    across = _on_the_drafts_grid(relax(across, np.isnan(ground), _ROUNDS))
    difference = draft - across
    return either(changed, across + (1 - share) * only(difference, np.isfinite(difference), 0), draft)


def _with_water(surface: Array, distance: Array, rasters: Rasters) -> Array:
    """Lower the surface to the water's level, in the voids that hold water."""
    if np.isfinite(_within(rasters, LOWEST_ECHO, water.VOID_REACH * COARSE + COARSE)).all():
        return surface
    lowest, ground = rasters[LOWEST_ECHO.name], rasters[GROUND.name]
    flown = shrunk(np.logical_or, rasters[FLOWN.name] > 0, FLOWN.cells(COARSE))
    voids = water.find_voids(np.isfinite(lowest), np.isfinite(ground), flown)
    if not without_margin(voids, GROUND.cells(_HALO) - 1).any():
        return surface
    level = water.water_levels(voids, lowest, ground)
    share = np.minimum(2 * _on_the_drafts_grid(np.isfinite(level).astype(np.float32)), 1)
    share[enlarged(distance == 0, DRAFT.cells(DISTANCE.cell))] = 0
    level = _on_the_drafts_grid(along_lines(level, 2))
    return either(share > 0, surface - share * np.fmax(surface - level, 0), surface)


def _with_open_water(surface: Array, flown: Array, distance: Array, rasters: Rasters) -> Array:
    """Far from any echo, go over to the lowest terrain of the blocks on the shores."""
    if distance.max() <= _OFFSHORE and not (flown & np.isnan(surface)).any():
        return surface
    share = enlarged(np.clip(distance / _OFFSHORE - 1, 0, 1), DRAFT.cells(DISTANCE.cell))
    share = only(share * np.isnan(rasters[DRAFT.name]), ~np.isnan(surface), 1)
    if (far := flown & (share > 0)).any():
        level = along_lines(rasters[LEVEL.name], LEVEL.cells(WIDEST_WATER))
        level = sample_cells(level, far.shape, DRAFT.cells(BLOCK), DRAFT.cells(HALOS[LEVEL]))
        above = surface - level
        return either(far, level + (1 - share) * only(above, ~np.isnan(above), 0), surface)
    return surface


def _on_the_drafts_grid(coarse: Array) -> Array:
    """Interpolate a raster of 2 m cells with its halo to the tile's cells of 0.5 m."""
    return without_margin(
        doubled(doubled(without_margin(coarse, GROUND.cells(_HALO) - 1))), DRAFT.cells(COARSE)
    )
