"""Defines the trees product: a raster stage finds tops and crowns, and a region stage outlines them."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from lakeshore.config.documents import Section
from lakeshore.engine.stages.definitions import (
    Anchors,
    MissingData,
    Place,
    PointPipeline,
    Rasters,
    RasterStage,
    RegionStage,
)
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.crowns import NO_CELL
from lakeshore.kernels.morphology import any_around, enlarged, without_margin
from lakeshore.kernels.regions import EAST, MEMBER, SOUTH
from lakeshore.kernels.selection import only
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.canopy.layers import CanopyLayers
from lakeshore.products.cover.layers import CLASSES, ECHOES, SPLIT_ECHOES, WETLAND
from lakeshore.products.cover.layers import TREES as WOODED
from lakeshore.products.cover.signs import TALLEST_HERB
from lakeshore.products.terrain.layers import NDSM
from lakeshore.products.terrain.shared_grid import CANOPY, on_shared_grid
from lakeshore.products.trees import attributes, report
from lakeshore.products.trees.attributes import CROWN_ID, LINKS, TOP_HEIGHT, TREES, TREES_FILE
from lakeshore.products.trees.detection import CROWN_FORMS, HALO, find_trees

REVISION = 1  # raise it when the same input would give other values
LEAST_DENSITY = 2.0  # points/m², under which a small crown has too few echoes


class TreeSettings(Section):
    """The keys under products.trees."""

    min_height: float = Field(2, ge=0.5, le=50)
    crowns: Literal["narrow", "broad"] = "narrow"


def build_trees(settings: TreeSettings, context: Context) -> PointPipeline:
    return on_shared_grid(context, lambda cell: _pipeline(settings, CanopyLayers.of(cell).fine_height))


def _pipeline(settings: TreeSettings, canopy: Layer) -> PointPipeline:
    chosen = settings.model_dump(mode="json")
    search = partial(_link_crowns, settings, canopy)
    crowns = RasterStage(
        "trees-crowns",
        (LINKS, TOP_HEIGHT),
        [REVISION, chosen],
        (canopy, NDSM, CLASSES, ECHOES, SPLIT_ECHOES),
        search,
        HALO,
    )
    outlines = RegionStage(
        TREES,
        (CROWN_ID,),
        REVISION,
        (LINKS, TOP_HEIGHT),
        attributes.crown_links,
        attributes.measure_crowns,
        attributes.describe_trees,
        TREES_FILE,
        painted=("id",),
        anchors=Anchors(attributes.top_cells, points="tops", polygons="crowns"),
        tally=attributes.count_by_height,
    )
    return PointPipeline(
        name=TREES,
        title="Trees",
        citation="",
        point_stages=(),
        raster_stages=(crowns, outlines),
        maps={"crown_ids.tif": CROWN_ID},
        settings=chosen,
        advise=_advise,
    )


def _link_crowns(settings: TreeSettings, canopy: Layer, rasters: Rasters, _: Place) -> Rasters:
    """Compute one tile."""
    plants = _without_reed(rasters[canopy.name], rasters[CLASSES.name])
    pulses = enlarged(rasters[ECHOES.name] - rasters[SPLIT_ECHOES.name], NDSM.cells(ECHOES.cell))
    crowns, heights = find_trees(
        plants, rasters[NDSM.name], pulses, settings.min_height, CROWN_FORMS[settings.crowns]
    )
    margin = LINKS.cells(HALO)
    wider = crowns[margin : 1 - margin, margin : 1 - margin]
    here, east, south = wider[:-1, :-1], wider[:-1, 1:], wider[1:, :-1]
    links = (here != NO_CELL) * (MEMBER + np.uint8(EAST) * (here == east) + np.uint8(SOUTH) * (here == south))
    return {LINKS.name: links, TOP_HEIGHT.name: without_margin(heights, margin)}


def _without_reed(canopy: Array, cover: Array) -> Array:
    """The canopy without what is as low as a herb, in and beside the cover's wetland."""
    in_wetland = enlarged(any_around(cover == WETLAND, 1) & (cover != WOODED), NDSM.cells(CLASSES.cell))
    return only(canopy, ~in_wetland | (canopy > TALLEST_HERB), 0)


def _advise(survey: MissingData) -> list[str]:
    if not survey.density or survey.density >= LEAST_DENSITY:
        return []
    return [
        f"The flown area has {survey.density:.2g} points/m2, and single trees need {LEAST_DENSITY:g}. "
        "Only the large trees are found, so the stems are too few."
    ]


PRODUCT = ProductSpec(
    TREES,
    TreeSettings,
    build_trees,
    needs=lambda *_: [CANOPY],
    sections=report.sections,
    lines=report.lines,
    pictured=["canopy/height"],
    findings=lambda summary: report.lines(summary)[0],
)
