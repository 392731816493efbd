"""The agreement of strips in height, and with calibration the means of its quantities."""

import numpy as np

from lakeshore.catalog.schema import Catalog
from lakeshore.cube.layers import Layer
from lakeshore.kernels.binning import bin_mean
from lakeshore.points.radiometry import RADIOMETRY_FIELDS
from lakeshore.points.strips import BLOCK, to_raster
from lakeshore.products.base import PointStage, PointWindow, Product, Rasters
from lakeshore.products.survey.overlaps import strip_difference

STRIP_DIFFERENCE = Layer("survey/strip_difference", 10.0, "m", "Height of the later strip above the earlier")
STRIP_MAP = "strip_difference.tif"
RADIOMETRY = (
    Layer("survey/amplitude", 1.0, "1", "Mean amplitude at a range of 1000 m, without atmosphere and gain"),
    Layer("survey/cross_section", 1.0, "m2", "Mean backscatter cross section"),
    Layer("survey/backscatter", 1.0, "1", "Mean backscatter coefficient"),
)
_REVISION = 1  # raise it when the same input would give other values


def build_survey(catalog: Catalog) -> Product:
    strips = PointStage("survey-strips", (STRIP_DIFFERENCE,), _REVISION, 0, _compare_strips)
    radiometry = PointStage("survey-radiometry", RADIOMETRY, _REVISION, 0, _average, RADIOMETRY_FIELDS)
    return Product(
        name="survey",
        title="Strip quality",
        citation="",
        point_stages=(strips, radiometry) if catalog.calibrates else (strips,),
        raster_stages=(),
        maps={STRIP_MAP: STRIP_DIFFERENCE},
        settings={},
        auxiliary=True,
        withdrawn=() if catalog.calibrates else (radiometry,),
    )


def _compare_strips(window: PointWindow) -> Rasters:
    return {STRIP_DIFFERENCE.name: strip_difference(window.passes, window.heights)}


def _average(window: PointWindow) -> Rasters:
    passes, cells = window.passes, RADIOMETRY[0].cells(BLOCK)
    places = passes.block[:, None].astype(np.int32) * cells**2 + np.arange(cells**2, dtype=np.int32)
    bins = np.where(window.choice.wanted(cells).ravel(), places.ravel(), -1)[passes.bins(cells)]
    size = passes.rows * passes.columns * cells**2
    means = {
        layer.name: bin_mean(bins, window.points[layer.name.partition("/")[2]], size) for layer in RADIOMETRY
    }
    return {name: to_raster(mean.reshape(-1, cells, cells), passes) for name, mean in means.items()}
