"""The forest product: what is checked before any pixel is read."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from lakeshore.config.schema import VectorEntry
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.rasters.header import lay_out, natural_crs
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.forest.crowns import Stands
from lakeshore.products.forest.groups import read_groups
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import arrange
from lakeshore.products.forest.procedure import COMPARTMENTS, ForestInputs, evaluate
from lakeshore.products.forest.report import forest_lines, forest_sections
from lakeshore.products.forest.settings import KEY, ForestSettings
from lakeshore.products.forest.trees import read_examples

_BYTES = 17  # of a pixel, over the layers
_COARSEST = 2.0  # metres of a pixel, beyond which it is no longer a part of one crown
_MOST_PHOTOGRAPHS = 65_535


def build_forest(options: ForestSettings, context: Context) -> ImagePipeline:
    images = context.images
    scenes = [own for own in images.scenes if not options.date or own.date == options.date.isoformat()]
    if not scenes:
        raise LakeshoreError(f"{KEY}.date: no image is of {options.date}. Correct it, or the images' 'date'.")
    if len(scenes) > _MOST_PHOTOGRAPHS:
        raise LakeshoreError(f"Over {_MOST_PHOTOGRAPHS:,} photographs are too many. Join them in VRT files.")
    crs, folder = images.crs or natural_crs(scenes[0].raster), context.folder
    photographs = arrange(scenes, options, crs)
    fine = lay_out([own.scene.raster for own in photographs], crs, options.cell, finest=0)
    coarse = _reduced(fine, options.segment_cell)
    layers, dates = (
        ForestLayers.on(fine, coarse, options.classes),
        sorted({own.date for own in scenes} - {""}),
    )
    warnings = []
    if len({date[:4] for date in dates}) > 1:
        warnings.append(f"The forest's mosaic mixes {name_some(dates)}. To map one, set {KEY}.date.")
    if fine.cell > _COARSEST:
        warnings.append(
            f"Pixels of {fine.cell:g} m do not show crowns, so the forest mask is a poor one. The method was "
            "made for 0.3 m."
        )
    lidar = bool(options.canopy_height and context.catalog.points and images.lidar)
    if lidar and images.lidar and not any(images.lidar.meets(own.box) for own in photographs):
        warnings.append("The points lie outside the photographs, so the forest mask has no canopy height.")
        lidar = False

    include, exclude = (
        _outlines(getattr(options, name), folder, f"{KEY}.{name}", crs, fine, warnings)
        for name in ("include", "exclude")
    )
    groups = read_groups(options, photographs, folder, crs)
    examples = read_examples(options.examples, folder, f"{KEY}.examples", crs) if options.examples else None
    compartments = None
    if options.compartments:
        file = options.compartments.file(folder, f"{KEY}.compartments")
        if file.path.resolve() in (images.maps / name for name in COMPARTMENTS):
            raise LakeshoreError(
                f"{KEY}.compartments is {file.path}, which this run would replace. Copy it first."
            )
        compartments = read_features(file, crs).require_polygons()
    for own in (*(trees for group in groups for trees in group.files), examples, compartments):
        warnings += [note for note in (own.notes if own else ()) if note not in warnings]
    inputs = ForestInputs(
        options, crs, photographs, groups, Stands(layers, include, exclude), examples, compartments, lidar
    )
    settings, boxes = options.model_dump(mode="json"), [own.box for own in photographs]
    return ImagePipeline(
        "forest", settings, crs, fine, boxes, dates, _BYTES, warnings, partial(evaluate, inputs), (coarse,)
    )


def _reduced(fine: RasterGrid, metres: float) -> RasterGrid:
    """A cell holds an even number of pixels along its side, so that its halves hold whole ones too."""
    times = 2 * round(metres / 2 / fine.cell) if metres > 1.5 * fine.cell else 1
    rows, columns = (math.ceil(side / times) for side in fine.shape)
    return fine._replace(cell=round(fine.cell * times, 6), rows=rows, columns=columns)


def _outlines(
    entry: VectorEntry | None, folder: Path, key: str, crs: str, grid: RasterGrid, warnings: list[str]
) -> Outlines:
    if entry is None:
        return Outlines(np.empty(0, object))
    features = read_features(entry.file(folder, key), crs, grid.bounds).require_polygons()
    outlines = Outlines(features.shapes).near(grid.bounds)
    warnings += features.notes
    if not len(outlines.shapes):
        warnings.append(
            f"{features.path} lies outside the photographs, so {key} changes nothing. Check its CRS."
        )
    return outlines


PRODUCT = ProductSpec(
    "forest",
    ForestSettings,
    build_forest,
    made_from="images",
    needs=lambda settings: ["terrain"] if settings.canopy_height else [],
    sections=forest_sections,
    lines=forest_lines,
)
