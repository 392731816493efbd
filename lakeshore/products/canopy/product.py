"""Defines the canopy product: one raster stage, which stands on the layers of the terrain and the cover."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.stages.definitions import Place, PointPipeline, Rasters, RasterStage
from lakeshore.grid.tiles import BLOCK, round_up
from lakeshore.kernels.morphology import enlarged, shrunk, without_margin
from lakeshore.kernels.selection import only
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.canopy import model
from lakeshore.products.canopy.layers import DRAFT, CanopyLayers
from lakeshore.products.canopy.shading import hillshade
from lakeshore.products.cover import built
from lakeshore.products.cover.layers import COVER
from lakeshore.products.terrain.layers import DTM, dtm_layer
from lakeshore.products.terrain.shared_grid import CANOPY, CanopySettings, on_shared_grid
from lakeshore.report.tables import ReportSection

REVISION = 1  # raise it when the same input would give other values
HEIGHT_MAP, SHADE_MAP = "canopy_height.tif", "hillshade.tif"


def build_canopy(_: CanopySettings, context: Context) -> PointPipeline:
    return on_shared_grid(context, _pipeline)


def _pipeline(cell: float) -> PointPipeline:
    layers, halo = CanopyLayers.of(cell), round_up(model.REACH + cell, BLOCK)
    stage = RasterStage(
        CANOPY,
        tuple(dict.fromkeys([*layers, layers.fine_height])),
        [REVISION, built.REVISION],
        (*built.INPUTS, dtm_layer(cell)),
        partial(_map_canopy, layers, halo),
        halo,
    )
    return PointPipeline(
        name=CANOPY,
        title="Canopy",
        citation="",
        point_stages=(),
        raster_stages=(stage,),
        maps={HEIGHT_MAP: layers.height, "surface.tif": layers.surface, SHADE_MAP: layers.hillshade},
        settings={"cell": cell},
        relief=("surface.tif",),
        shown=(HEIGHT_MAP,),
    )


def _map_canopy(layers: CanopyLayers, halo: int, rasters: Rasters, _: Place) -> Rasters:
    """Compute one tile. A cell of the maps takes the highest of its cells of 0.5 m."""
    (plants, roofs), terrain = model.canopy_heights(rasters), rasters[DTM]
    size, margin = DRAFT.cells(layers.height.cell), layers.height.cells(halo)
    mapped = np.isfinite(terrain)
    height = only(shrunk(np.fmax, plants, size), mapped)
    surface = only(np.fmax(terrain + height, shrunk(np.fmax, roofs, size)), mapped)
    return {
        DRAFT.name: without_margin(only(plants, enlarged(mapped, size)), DRAFT.cells(halo)),
        layers.height.name: without_margin(height, margin),
        layers.surface.name: without_margin(surface, margin),
        layers.hillshade.name: hillshade(without_margin(surface, margin - 1), layers.surface.cell),
    }


def _sections(summary: dict[str, Any], _: Path) -> list[ReportSection]:
    cell = summary["methods"][CANOPY]["cell"]
    text = (
        f"The canopy height, the surface, its hillshade and the terrain share one grid, with cells of "
        f"{cell:g} m. Buildings are in the surface, but not in the canopy height. Wires are in neither."
    )
    return [ReportSection("Canopy", text)]


PRODUCT = ProductSpec(
    CANOPY,
    CanopySettings,
    build_canopy,
    needs=lambda *_: [COVER],
    sections=_sections,
    pictured=["canopy/height"],
)
