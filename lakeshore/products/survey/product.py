"""Defines the survey product: its stages, its figures in run.json and its section of the report.

One stage maps the height difference between overlapping strips. With calibration, a second one maps the mean
amplitude, cross section and backscatter.
"""

from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration.radar_equation import RADIOMETRY_FIELDS
from lakeshore.config.documents import Section
from lakeshore.engine.stages.definitions import PointPipeline, PointStage
from lakeshore.grid.tiles import HECTARE
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.survey.strips import RADIOMETRY, STRIP_DIFFERENCE, average_radiometry, compare_heights
from lakeshore.report.overlays import read_overview
from lakeshore.report.tables import ReportSection
from lakeshore.report.viewer import DIFFERENCE, ramp_overlay

STRIP_MAP = "strip_difference.tif"
REVISION = 1  # raise it when the same input would give other values
_LEAST_REACH = 0.2  # metres; the colour ramp reaches at least this far, so that good strips look pale


def build_survey(_: Section, context: Context) -> PointPipeline:
    catalog = context.catalog
    strips = PointStage("survey-strips", (STRIP_DIFFERENCE,), REVISION, 0, compare_heights)
    radiometry = PointStage(
        "survey-radiometry", RADIOMETRY, REVISION, 0, average_radiometry, RADIOMETRY_FIELDS
    )
    return PointPipeline(
        name="survey",
        title="Strip quality",
        citation="",
        point_stages=(strips, radiometry) if catalog.calibrates else (strips,),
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


def _sections(summary: dict[str, Any], folder: Path) -> list[ReportSection]:
    title, strips = "Strip quality", summary["strip_quality"]
    if not strips:
        text = "No two strips overlap on a smooth surface, so their heights were not compared."
        return [ReportSection(title, text)] if summary["strips_compared"] else []
    text = (
        f"{strips['file']} has the height of the later strip above the earlier, where both meet a smooth "
        "surface. The classes do not depend on it, since no cell mixes strips."
    )
    names = {"median": "Median difference", "percentile_95": "95% are within", "largest": "Largest"}
    table = [
        ["Compared", f"{strips['hectares']:,.2f} ha"],
        *([names[key], f"{strips[key]:.2f} m"] for key in names),
    ]
    overlays = []
    if (folder / strips["file"]).exists():
        bounds, values = read_overview(folder / strips["file"])
        reach = max(strips["percentile_95"], _LEAST_REACH)
        overlays.append(ramp_overlay("Later strip above the earlier", bounds, values, "m", DIFFERENCE, reach))
    return [ReportSection(title, text, tables=[table], overlays=overlays)]


PRODUCT = ProductSpec("survey", Section, build_survey, sections=_sections)
