"""Defines the survey product: its stages and its figures in run.json.

One stage keeps what the noise filter has removed, and one maps the height difference between overlapping
strips. With calibration, a third maps the mean amplitude, cross section and backscatter.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.config.documents import Section
from lakeshore.engine.stages.cleaning import CLEANING_STAGE, VOXEL_STREAM
from lakeshore.engine.stages.definitions import PointPipeline, PointStage
from lakeshore.grid.tiles import HECTARE
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.survey.report import sections
from lakeshore.products.survey.strips import RADIOMETRY, STRIP_DIFFERENCE, average_radiometry, compare_heights

STRIP_MAP = "strip_difference.tif"
REVISION = 1  # raise it when the same input would give other values


def build_survey(_: Section, context: Context) -> PointPipeline:
    catalog = context.catalog
    strips = PointStage("survey-strips", (STRIP_DIFFERENCE,), REVISION, 0, compare_heights)
    radiometry = PointStage(
        "survey-radiometry", RADIOMETRY, REVISION, 0, average_radiometry, RADIOMETRY_FIELDS
    )
    cleaning = replace(CLEANING_STAGE, streams=(VOXEL_STREAM,) if catalog.noise_filter else ())
    return PointPipeline(
        name="survey",
        title="Strip quality",
        citation="",
        point_stages=(cleaning, strips, radiometry) if catalog.calibrates else (cleaning, strips),
        raster_stages=(),
        maps={STRIP_MAP: STRIP_DIFFERENCE},
        settings={},
        auxiliary=True,
        summarise=lambda cells: {"strip_quality": _strip_quality(cells[STRIP_MAP]), "strips_compared": True},
        withdrawn=() if catalog.calibrates else (radiometry,),
    )


def _strip_quality(cells: dict[int, int]) -> dict[str, Any] | None:
    """Summarise the height differences. `cells` is the number of cells for each centimetre of difference.

    The result is None if no strips overlap on a smooth surface.
    """
    if not cells:
        return None
    sizes, counts = np.abs(list(cells)) / 100, list(cells.values())
    shares = {"median": 0.5, "percentile_95": 0.95, "largest": 1.0}
    figures = np.quantile(sizes, list(shares.values()), weights=counts, method="inverted_cdf").tolist()
    hectares = sum(counts) * STRIP_DIFFERENCE.cell**2 / HECTARE
    return {"file": f"maps/{STRIP_MAP}", "hectares": hectares} | dict(zip(shares, figures, strict=True))


PRODUCT = ProductSpec("survey", Section, build_survey, sections=sections)
