"""Defines the forest product, and checks its photographs and vector files before any pixel is read."""

from functools import partial
from pathlib import Path

import numpy as np

from lakeshore.config.schema import VectorEntry
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.rasters.header import grid_for_images, natural_crs
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.products.bands import grid_in_area
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cover.layers import COVER
from lakeshore.products.forest.crowns import Stands
from lakeshore.products.forest.dead.marks import require_no_verdicts
from lakeshore.products.forest.dead.outlines import CROWNS_FILE
from lakeshore.products.forest.dead.steps import DeadTreeInputs
from lakeshore.products.forest.groups import read_groups
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import arrange
from lakeshore.products.forest.procedure import COMPARTMENTS, ForestInputs, evaluate
from lakeshore.products.forest.report import forest_findings, forest_lines, forest_sections
from lakeshore.products.forest.settings import COARSEST_PIXEL, KEY, ForestSettings
from lakeshore.products.forest.stands import reduced_grid
from lakeshore.products.forest.trees import read_examples
from lakeshore.products.terrain.shared_grid import CANOPY

_BYTES = 17  # that a pixel takes in all layers together
_MOST_PHOTOGRAPHS = 65_535


def build_forest(settings: ForestSettings, context: Context) -> ImagePipeline:
    """Lay out the grids, read the vector files, and return the pipeline that runs `procedure.evaluate`."""
    images = context.images
    scenes = [item for item in images.scenes if not settings.date or item.date == settings.date.isoformat()]
    if not scenes:
        raise LakeshoreError(
            f"{KEY}.date: no image is of {settings.date}. Correct it, or the images' 'date'."
        )
    if len(scenes) > _MOST_PHOTOGRAPHS:
        raise LakeshoreError(f"Over {_MOST_PHOTOGRAPHS:,} photographs are too many. Join them in VRT files.")
    crs, folder = images.crs or natural_crs(scenes[0].raster), context.folder
    photographs = arrange(scenes, settings, crs)
    whole = grid_for_images([item.scene.raster for item in photographs], crs, settings.cell, finest=0)
    fine = grid_in_area(whole, area := images.area(crs))
    require_no_verdicts(images.maps / CROWNS_FILE)
    dead = DeadTreeInputs.read(settings.dead_trees, folder, crs, photographs) if settings.dead_trees else None
    coarse = reduced_grid(fine, settings.segment_cell)
    layers = ForestLayers.on(fine, coarse, dead.grid(whole, fine) if dead else fine, settings.classes)
    dates = sorted({item.date for item in scenes} - {""})
    warnings = list(dead.warnings) if dead else []
    if len({date[:4] for date in dates}) > 1:
        warnings.append(f"The forest's mosaic mixes {name_some(dates)}. To map one, set {KEY}.date.")
    if fine.cell > COARSEST_PIXEL:
        warnings.append(
            f"Pixels of {fine.cell:g} m do not show crowns, so the forest mask is a poor one. The method was "
            "made for 0.3 m."
        )
    lidar = bool(settings.canopy_height and context.catalog.points and images.lidar)
    if lidar and images.lidar and not any(images.lidar.meets(item.box) for item in photographs):
        warnings.append("The points lie outside the photographs, so the forest mask has no canopy height.")
        lidar = False

    include, exclude = (
        _outlines(getattr(settings, name), folder, f"{KEY}.{name}", crs, fine, warnings)
        for name in ("include", "exclude")
    )
    groups = read_groups(settings, photographs, folder, crs)
    examples = read_examples(settings.examples, folder, f"{KEY}.examples", crs) if settings.examples else None
    compartments = None
    if settings.compartments:
        file = settings.compartments.file(folder, f"{KEY}.compartments")
        if file.path.resolve() in (images.maps / name for name in COMPARTMENTS):
            raise LakeshoreError(
                f"{KEY}.compartments is {file.path}, which this run would replace. Copy it first."
            )
        compartments = read_features(file, crs).require_polygons()
    for source in (*(trees for group in groups for trees in group.files), examples, compartments):
        warnings += [note for note in (source.notes if source else ()) if note not in warnings]
    inputs = ForestInputs(
        settings=settings,
        crs=crs,
        whole=whole,
        photographs=photographs,
        groups=groups,
        stands=Stands(layers, include, exclude),
        examples=examples,
        compartments=compartments,
        dead=dead,
        lidar=_lidar_products(settings, context) if lidar else [],
    )
    recorded, boxes = settings.model_dump(mode="json"), [item.box for item in photographs]
    make, others = partial(evaluate, inputs), (coarse, layers.dead_grid)
    return ImagePipeline("forest", recorded, crs, fine, boxes, dates, _BYTES, warnings, make, others, area)


def _lidar_products(settings: ForestSettings, context: Context) -> list[str]:
    """The product of points that tells where trees stand, if any is to."""
    if not settings.canopy_height:
        return []
    available = context.may_build(CANOPY) and context.may_build(COVER)
    return [CANOPY if available and not settings.as_published else "terrain"]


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
    needs=_lidar_products,
    sections=forest_sections,
    lines=forest_lines,
    findings=forest_findings,
    pictured=["forest/dead_trees", "forest/defoliation_class", "forest/mask"],
)
