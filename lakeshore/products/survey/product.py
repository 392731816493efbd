"""Defines the survey product: its stages and its figures in run.json.

Its stages keep what the noise filter has removed, and map the density of the points and the height difference
between overlapping strips. With calibration, another maps the mean amplitude, cross section and backscatter.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.config.documents import Section
from lakeshore.engine.stages.cleaning import CLEANING_STAGE, VOXEL_STREAM
from lakeshore.engine.stages.definitions import PointPipeline, PointStage, PointWindow, Rasters
from lakeshore.grid.tiles import HECTARE
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.survey.density import POINT_DENSITY, count_points
from lakeshore.products.survey.report import sections
from lakeshore.products.survey.strips import RADIOMETRY, STRIP_DIFFERENCE, average_radiometry, compare_heights

STRIP_MAP, DENSITY_MAP = "strip_difference.tif", "point_density.tif"
REVISION, STRIPS_REVISION = 1, 2  # raise one when its stage would give other values for the same input


def build_survey(_: Section, context: Context) -> PointPipeline:
    catalog = context.catalog
    strips = PointStage("survey-strips", (STRIP_DIFFERENCE, POINT_DENSITY), STRIPS_REVISION, 0, _of_strips)
    radiometry = PointStage(
        "survey-radiometry", RADIOMETRY, REVISION, 0, average_radiometry, RADIOMETRY_FIELDS
    )
    # A user's own product of this name may have had a map called as that of the density.
    maps = {DENSITY_MAP: POINT_DENSITY} if context.may_build("point") else {}
    cleaning = replace(CLEANING_STAGE, streams=(VOXEL_STREAM,) if catalog.noise_filter else ())
    return PointPipeline(
        name="survey",
        title="Strip quality",
        citation="",
        point_stages=(cleaning, strips, radiometry) if catalog.calibrates else (cleaning, strips),
        raster_stages=(),
        maps=maps | {STRIP_MAP: STRIP_DIFFERENCE},
        settings={},
        auxiliary=True,
        summarise=lambda cells: {
            "point_density": _density(cells.get(DENSITY_MAP, {})),
            "strip_quality": _strip_quality(cells[STRIP_MAP]),
            "strips_compared": True,
        },
        withdrawn=() if catalog.calibrates else (radiometry,),
    )


def _of_strips(window: PointWindow) -> Rasters:
    return {**compare_heights(window), **count_points(window)}


def _density(cells: dict[int, int]) -> dict[str, Any] | None:
    """Summarise the density where there are points. `cells` is by hundredths of a point/m²."""
    if not (filled := {density / 100: count for density, count in cells.items() if density}):
        return None
    shares = {"percentile_5": 0.05, "median": 0.5, "percentile_95": 0.95}
    return {"file": f"maps/{DENSITY_MAP}"} | _quantiles(list(filled), list(filled.values()), shares)


def _quantiles(values: Sequence[float], counts: Sequence[int], shares: dict[str, float]) -> dict[str, float]:
    figures = np.quantile(values, list(shares.values()), weights=counts, method="inverted_cdf")
    return dict(zip(shares, figures.tolist(), strict=True))


def _strip_quality(cells: dict[int, int]) -> dict[str, Any] | None:
    """Summarise the height differences. `cells` is the number of cells for each centimetre of difference.

    The result is None if no strips overlap on a smooth surface.
    """
    if not cells:
        return None
    sizes, counts = [abs(size) / 100 for size in cells], list(cells.values())
    shares = {"median": 0.5, "percentile_95": 0.95, "largest": 1.0}
    hectares = sum(counts) * STRIP_DIFFERENCE.cell**2 / HECTARE
    return {"file": f"maps/{STRIP_MAP}", "hectares": hectares} | _quantiles(sizes, counts, shares)


PRODUCT = ProductSpec("survey", Section, build_survey, sections=sections)
