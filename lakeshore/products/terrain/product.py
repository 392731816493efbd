"""Defines the terrain product, which is made in two stages.

A point stage writes a draft of the terrain in the blocks that hold points. A raster stage then fills in the
blocks that were flown but gave no echo, which are open water, at the level of the terrain around them.
"""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import (
    FLOWN,
    MissingData,
    Place,
    PointPipeline,
    PointStage,
    PointWindow,
    Rasters,
    RasterStage,
)
from lakeshore.errors import name_some
from lakeshore.grid.tiles import BLOCK
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, fill, sample
from lakeshore.kernels.morphology import any_around, enlarged, shrunk, without_margin
from lakeshore.kernels.tops import highest_in_cells
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.terrain.candidates import CELL, CELL_STEPS, UNLABELLED
from lakeshore.products.terrain.heights import TERRAIN_REVISION, TerrainSettings

DRAFT = Layer("terrain/draft", CELL, "m", "Terrain in the 10 m blocks that hold points")
LEVEL = Layer("terrain/level", BLOCK, "m", "Lowest terrain of the 10 m blocks that hold points")
NDSM = Layer("terrain/ndsm", CELL, "m", "Height of the highest echo above the terrain")
DTM = "terrain/dtm"
_BLOCK = DRAFT.cells(BLOCK)
_WIDEST_WATER = 1000  # metres from the nearest echo
_SHORE, _SHORE_HALO = 8, 30  # metres between a bank and the water's level, and the halo for that
_ROUNDS = 8  # of relaxation
_CITATION = (
    "Pingel, Clarke and McBride (2013). An improved simple morphological filter for the terrain "
    "classification of airborne LIDAR data. ISPRS Journal of Photogrammetry and Remote Sensing 77."
)


def build_terrain(terrain: TerrainSettings, _: Context) -> PointPipeline:
    """Build the stage that drafts the terrain, and the stage that completes it."""
    dtm = Layer(DTM, terrain.cell, "m", "Height of the terrain")
    draft = PointStage(
        "terrain-draft",
        (DRAFT, LEVEL, NDSM),
        terrain.settings,
        0,
        partial(_draft, terrain),
        streams=(terrain.candidates,),
    )
    halos = {DRAFT.name: _SHORE_HALO, NDSM.name: 0, FLOWN.name: 0}
    inputs, compute = (DRAFT, LEVEL, NDSM, FLOWN), partial(_complete, dtm)
    return PointPipeline(
        name="terrain",
        title="Terrain",
        citation=_CITATION,
        point_stages=(draft,),
        raster_stages=(
            RasterStage(
                "terrain", (dtm,), TERRAIN_REVISION, inputs, compute, _WIDEST_WATER + 2 * _SHORE_HALO, halos
            ),
        ),
        maps={"terrain.tif": dtm},
        settings=terrain.model_dump(mode="json"),
        relief=True,
        advise=partial(_advise, terrain),
    )


def tops(terrain: TerrainSettings, window: PointWindow) -> tuple[Array, Array]:
    """Return the window's NDSM, and whether each cell's 10 m block holds a point. Both are north-up."""
    if NDSM not in window.shared:
        x, y = window.points["x"], window.points["y"]
        highest, seen = highest_in_cells(x, y, terrain.heights(window), CELL_STEPS, NDSM.cells(window.side))
        window.shared[NDSM] = highest, occupied_blocks(seen)
    return window.shared[NDSM]


def occupied_blocks(seen: Array) -> Array:
    """Mark every 0.5 m cell of each 10 m block in which `seen` marks a cell."""
    return enlarged(shrunk(np.logical_or, seen, _BLOCK), _BLOCK)


def flown_cells(rasters: Rasters) -> Array:
    """Mark the 0.5 m cells that were flown or have an echo. `rasters` must hold FLOWN and NDSM."""
    return enlarged(rasters[FLOWN.name] > 0, NDSM.cells(FLOWN.cell)) | np.isfinite(rasters[NDSM.name])


def _draft(terrain: TerrainSettings, window: PointWindow) -> Rasters:
    highest, occupied = tops(terrain, window)
    surface = np.where(occupied, terrain.surface(window)[::-1], np.float32(np.nan))
    level = shrunk(np.fmin, surface, _BLOCK)
    return {DRAFT.name: surface, LEVEL.name: level, NDSM.name: highest}


def _complete(dtm: Layer, rasters: Rasters, _: Place) -> Rasters:
    """Fill in open water, keep what was flown, and average to the map's cell size."""
    draft, margin = rasters[DRAFT.name], DRAFT.cells(_SHORE_HALO)
    flown = flown_cells(rasters)
    if (np.isnan(without_margin(draft, margin)) & flown).any():
        draft = _with_water(draft, rasters[LEVEL.name])
    surface = np.where(flown, without_margin(draft, margin), np.float32(np.nan))
    if (size := DRAFT.cells(dtm.cell)) > 1:
        parts = [surface[row::size, column::size].astype(float) for row, column in np.ndindex(size, size)]
        with np.errstate(invalid="ignore"):
            surface = np.asarray(sum(map(np.nan_to_num, parts)) / sum(map(np.isfinite, parts)), np.float32)
    return {dtm.name: surface}


def _with_water(draft: Array, level: Array) -> Array:
    """Fill the draft's gaps with the level of the blocks around them, and slope each bank down to it."""
    level = along_lines(level, LEVEL.cells(_WIDEST_WATER))
    shore, offset = DRAFT.cells(_SHORE), DRAFT.cells(_WIDEST_WATER + _SHORE_HALO)
    far = ~any_around(np.isfinite(draft), shore)
    row, column = (2 * axis.astype(np.int32) + 1 for axis in np.nonzero(far))  # in half cells
    draft = draft.copy()
    draft[far] = sample(level, column, row, 2 * _BLOCK, 2 * offset)
    return fill(draft, 2 * shore + 2, _ROUNDS)


def _advise(terrain: TerrainSettings, survey: MissingData) -> list[str]:
    if not (files := survey.files_by.get(UNLABELLED)) or terrain.ground == "filter":
        return []
    lacking = f"No ground class in {name_some(files)}"
    if terrain.ground == "class":
        return [
            f"{lacking}, so the terrain there is missing or a guess. Set products.terrain.ground to auto."
        ]
    return [
        f"{lacking}, so the ground was found by filtering. A roof over {terrain.widest_building:g} m wide "
        "passes for ground unless you raise products.terrain.widest_building."
    ]


PRODUCT = ProductSpec("terrain", TerrainSettings, build_terrain)
