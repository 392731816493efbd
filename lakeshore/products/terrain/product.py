"""Defines the terrain product, which is made in two stages.

A point stage writes a draft of the terrain in the blocks that hold points, and heights are measured from
that. A raster stage, which sees much further, then completes it across wide gaps and water.
"""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import (
    MissingData,
    PointPipeline,
    PointStage,
    PointWindow,
    Rasters,
    RasterStage,
)
from lakeshore.errors import name_some
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import BLOCK
from lakeshore.kernels.morphology import shrunk
from lakeshore.kernels.selection import only
from lakeshore.kernels.tops import lowest_in_cells
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.terrain.candidates import UNLABELLED
from lakeshore.products.terrain.completion import HALOS, complete
from lakeshore.products.terrain.heights import TERRAIN_REVISION, TerrainSettings
from lakeshore.products.terrain.layers import (
    DISTANCE,
    DRAFT,
    GROUND,
    HAS_GROUND,
    LEVEL,
    LOWEST_ECHO,
    NDSM,
    TERRAIN_MAP,
    dtm_layer,
)
from lakeshore.products.terrain.ndsm import window_ndsm
from lakeshore.products.terrain.shared_grid import on_shared_grid

_CITATION = (
    "Pingel, Clarke and McBride (2013). An improved simple morphological filter for the terrain "
    "classification of airborne LIDAR data. ISPRS Journal of Photogrammetry and Remote Sensing 77."
)


def build_terrain(terrain: TerrainSettings, context: Context) -> PointPipeline:
    return on_shared_grid(context, lambda cell: _pipeline(terrain.model_copy(update={"cell": cell})))


def _pipeline(terrain: TerrainSettings) -> PointPipeline:
    """Build the stage that drafts the terrain, and the stage that completes it."""
    dtm = dtm_layer(terrain.cell)
    draft = PointStage(
        "terrain-draft",
        (DRAFT, LEVEL, NDSM, HAS_GROUND, GROUND, LOWEST_ECHO),
        terrain.settings,
        0,
        partial(_draft, terrain),
        streams=terrain.streams,
    )
    halos = {layer.name: halo for layer, halo in HALOS.items()}
    completion = RasterStage(
        "terrain",
        (dtm, DISTANCE),
        TERRAIN_REVISION,
        tuple(HALOS),
        partial(complete, dtm),
        max(halos.values()),
        halos,
    )
    return PointPipeline(
        name="terrain",
        title="Terrain",
        citation=_CITATION,
        point_stages=(draft,),
        raster_stages=(completion,),
        maps={TERRAIN_MAP: dtm, "ground_distance.tif": DISTANCE},
        settings=terrain.model_dump(mode="json"),
        relief=(TERRAIN_MAP,),
        advise=partial(_advise, terrain),
    )


def _draft(terrain: TerrainSettings, window: PointWindow) -> Rasters:
    (highest, occupied), (surface, echoes) = window_ndsm(terrain, window), terrain.model(window)
    surface, size = only(surface[::-1], occupied), DRAFT.cells(GROUND.cell)
    has_ground = shrunk(np.logical_or, echoes[::-1] & occupied, DRAFT.cells(HAS_GROUND.cell))
    middle = sum(surface[row::size, column::size] for row in (1, 2) for column in (1, 2)) / 4
    ground = np.where(
        shrunk(np.logical_or, has_ground, HAS_GROUND.cells(GROUND.cell)), middle, np.float32(np.nan)
    )
    x, y, z = (window.points[axis] for axis in "xyz")
    lowest = lowest_in_cells(x, y, z, round(LOWEST_ECHO.cell * STEPS), len(ground), STEPS)
    return {
        DRAFT.name: surface,
        LEVEL.name: shrunk(np.fmin, surface, DRAFT.cells(BLOCK)),
        NDSM.name: highest,
        HAS_GROUND.name: has_ground.astype(np.uint8),
        GROUND.name: ground,
        LOWEST_ECHO.name: lowest,
    }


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


PRODUCT = ProductSpec("terrain", TerrainSettings, build_terrain, pictured=["terrain/dtm"])
