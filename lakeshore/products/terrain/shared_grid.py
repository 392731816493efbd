"""Chooses the one cell size that the maps of the terrain and of the canopy share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated

import shapely

from lakeshore.config.documents import Section
from lakeshore.config.inputs.survey import Source, density_of
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.errors import LakeshoreError
from lakeshore.products.base import Context
from lakeshore.products.cells import CELL_SIZES, one_of
from lakeshore.products.terrain.heights import TerrainSettings

CANOPY = "canopy"  # the name of that product
LEAST_DENSITIES = {0.5: 3.0, 1.0: 0.5, 2.0: 0.0}  # points/m² from which a cell size suits a survey


class CanopySettings(Section):
    """The keys under products.canopy."""

    cell: Annotated[float, one_of(*CELL_SIZES)] | None = None


def on_shared_grid(context: Context, build: Callable[[float], PointPipeline]) -> PointPipeline:
    """Build a pipeline for the shared cell size. Where the density decides it, that is after the scan."""
    if cell := _fixed_cell(context):
        return build(cell)
    return replace(build(max(LEAST_DENSITIES)), adapt=lambda sources: build(_cell_for(sources)))


def _fixed_cell(context: Context) -> float | None:
    """The cell that the catalog gives, or else the one that a run without the canopy has to keep to."""
    terrain = TerrainSettings.of(context)
    given = terrain.cell if "cell" in terrain.model_fields_set else None
    if not context.may_build(CANOPY):
        return terrain.cell
    if CANOPY not in context.selected:
        return given or context.stored.get(CANOPY, {}).get("cell", terrain.cell)
    canopy = context.settings(CANOPY, CanopySettings).cell
    if given and canopy and given != canopy:
        raise LakeshoreError(
            f"{context.origin}: products.canopy.cell is {canopy:g} m and products.terrain.cell is "
            f"{given:g} m, but the two share one grid. Give only one of them."
        )
    return given or canopy


def _cell_for(sources: Sequence[Source]) -> float:
    """The finest cell size that the survey's density allows.

    Files that lie over one another count together, and the space between scattered files does not.
    """
    placed = [source for source in sources if source.bounds]
    area = shapely.union_all([shapely.box(*source.bounds) for source in placed if source.bounds]).area
    density = max(density_of(placed) or 0, sum(source.count for source in placed) / max(area, 1))
    return min(cell for cell, least in LEAST_DENSITIES.items() if density >= least)
