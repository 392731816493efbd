"""Defines the cover product: a point stage describes the cells, and a raster stage decides their class."""

from functools import partial

from lakeshore.config.documents import Section
from lakeshore.engine.stages.definitions import MissingData, PointPipeline, PointStage, RasterStage
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover import echoes, squares
from lakeshore.products.cover.layers import CLASSES, CONFIDENCE, COVER, OF_ECHOES
from lakeshore.products.terrain.heights import TerrainSettings
from lakeshore.products.terrain.layers import TERRAIN_MAP
from lakeshore.products.terrain.normalised import is_normalised

REVISION, DECISION_REVISION = 2, 3  # raise one when its stage would give other values for the same input
LEAST_DENSITY = 0.5  # points/m², under which a house has too few echoes for a plane


class CoverSettings(Section):
    """products.cover has no keys: one setting serves every landscape."""


def build_cover(_: CoverSettings, context: Context) -> PointPipeline:
    terrain = TerrainSettings.of(context)
    cells = PointStage(
        "cover-cells",
        OF_ECHOES,
        [REVISION, terrain.settings],
        echoes.HALO,
        partial(echoes.measure_cells, terrain),
        streams=terrain.streams,
    )
    decision = RasterStage(
        COVER,
        squares.RESULTS,
        DECISION_REVISION,
        squares.INPUTS,
        squares.map_cover,
        squares.WATER_MARGIN,
        square=squares.SQUARE,
    )
    return PointPipeline(
        name=COVER,
        title="Land cover",
        citation="",
        point_stages=(cells,),
        raster_stages=(decision,),
        maps={"cover.tif": CLASSES, "cover_confidence.tif": CONFIDENCE},
        settings={},
        is_base_map=True,
        advise=_advise,
    )


def _advise(survey: MissingData) -> list[str]:
    advice = []
    if survey.density and survey.density < LEAST_DENSITY:
        advice.append(
            f"The flown area has {survey.density:.2g} points/m2, and the land cover needs {LEAST_DENSITY:g}. "
            "Unless most of it is open water, houses pass for trees and narrow water is missed."
        )
    if is_normalised(survey.cells.get(TERRAIN_MAP, {})):
        advice.append(
            "The ground lies at 0, so the points seem to be normalised. Heights above it are right, but "
            "slopes and banks are lost: water is told by its class or its missing echoes alone, and any "
            "stand of herbs near water is wetland. For those, use the points with their elevations."
        )
    return advice


def cover_or_terrain(_: Section, context: Context) -> list[str]:
    """The `needs` of a product that uses the cover, unless a product of the user's has taken its name."""
    return [COVER if context.may_build(COVER) else "terrain"]


PRODUCT = ProductSpec(
    COVER, CoverSettings, build_cover, needs=lambda *_: ["terrain"], pictured=["cover/classes"]
)
