"""Defines the cover product: a point stage describes the cells, and a raster stage decides their class."""

from functools import partial

from lakeshore.config.documents import Section
from lakeshore.engine.stages.definitions import MissingData, PointPipeline, PointStage, RasterStage
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover import echoes, squares
from lakeshore.products.cover.layers import CLASSES, CONFIDENCE, COVER, OF_ECHOES
from lakeshore.products.terrain.heights import TerrainSettings

REVISION = 2  # raise it when the same input would give other values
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
        REVISION,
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
    if not survey.density or survey.density >= LEAST_DENSITY:
        return []
    return [
        f"The flown area has {survey.density:.2g} points/m2, and the land cover needs {LEAST_DENSITY:g}. "
        "Unless most of it is open water, houses pass for trees and narrow water is missed."
    ]


def cover_or_terrain(_: Section, context: Context) -> list[str]:
    """The `needs` of a product that uses the cover, unless a product of the user's has taken its name."""
    return [COVER if context.may_build(COVER) else "terrain"]


PRODUCT = ProductSpec(COVER, CoverSettings, build_cover, needs=lambda *_: ["terrain"])
