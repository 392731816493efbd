"""Defines the fusion product, and checks its images, dates and prior map before any pixel is read."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import shapely

from lakeshore.config.inputs.scenes import Scene
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.rasters.header import grid_for_images, natural_crs
from lakeshore.io.storage import locate_input
from lakeshore.products.bands import grid_in_area
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.fusion.prior import Prior
from lakeshore.products.fusion.procedure import FusionInputs, fuse
from lakeshore.products.fusion.report import fusion_findings, fusion_lines, fusion_sections
from lakeshore.products.fusion.series import Series
from lakeshore.products.fusion.settings import KEY, FusionSettings
from lakeshore.products.fusion.training import Training

_DATE_BYTES, _PRIOR_BYTES = 24, 9  # that a cell takes in the layers of one date, and of the prior
_MOST_CELLS = 1e11


def build_fusion(settings: FusionSettings, context: Context) -> ImagePipeline:
    """Lay out the grid, check the inputs, and return the pipeline that runs `procedure.fuse`."""
    images = context.images
    for scene in images.scenes:
        if not scene.date:
            raise LakeshoreError(
                f"{scene.raster.path} has no date in its name. Set {scene.place}.date, as in 2012-08-15."
            )
    asked = [date.isoformat() for date in settings.fuse or ()]
    series = Series.arrange(sorted({scene.date for scene in images.scenes}), asked, images.memory)
    first = sorted(
        (scene for scene in images.scenes if scene.date in series.fused), key=lambda scene: scene.date
    )
    target = images.crs or natural_crs(first[0].raster)
    area = images.area(target)
    grid = grid_in_area(grid_for_images([scene.raster for scene in first], target, settings.cell), area)
    scenes: dict[str, list[tuple[Scene, Bounds]]] = defaultdict(list)
    for scene in images.scenes:
        scenes[scene.date].append((scene, scene.raster.bounds(target)))
    boxes = [box for date in series.fused for _, box in scenes[date]]
    if sum(box.width * box.height for box in boxes) / len(series.fused) / grid.cell**2 > _MOST_CELLS:
        raise LakeshoreError(
            f"Cells of {grid.cell:g} m would be too many for these images. Raise {KEY}.cell."
        )
    warnings = _check_overlap(series, scenes, grid)

    training = Training.read(settings.training, context.folder, grid, target) if settings.training else None
    clusters = len(training.names) if training else settings.clusters
    if unknown := [code for code in settings.names if not 1 <= code <= clusters]:
        raise LakeshoreError(f"{KEY}.names: there is no cluster {unknown[0]}. They run from 1 to {clusters}.")
    inputs = FusionInputs(
        settings, target, grid, series, scenes, _find_prior(settings, context, target, boxes), training
    )
    size = _DATE_BYTES * len(series.dates) + _PRIOR_BYTES
    warnings += training.warnings if training else []
    recorded, dates = settings.model_dump(mode="json"), sorted(series.dates)
    return ImagePipeline(
        "fusion", recorded, target, grid, boxes, dates, size, warnings, partial(fuse, inputs), area=area
    )


def _find_prior(
    settings: FusionSettings, context: Context, target: str, boxes: list[Bounds]
) -> Callable[[], Prior] | None:
    """Return a function that opens the prior map, or None without one.

    It is opened later, since the lidar's map is not written yet.
    """
    images = context.images
    if (entry := settings.prior) is None or not (entry.path or images.lidar):
        if entry and entry.model_fields_set:
            raise LakeshoreError(
                f"{KEY}.prior has no 'path', and the catalog no points to map. Add one of them."
            )
        return None
    path = locate_input(entry.path, context.folder) if entry.path else images.maps / "wetland.tif"
    if path.resolve().parent == images.maps and path.stem != "wetland":
        raise LakeshoreError(f"{KEY}.prior is {path}, which this run would replace. Copy it elsewhere first.")
    box = Prior.open(path, entry).raster.bounds(target) if entry.path else images.lidar
    if box and not _overlaps([box], boxes):
        raise LakeshoreError(
            f"{path if entry.path else 'The lidar survey'} does not overlap the images, so it cannot be "
            f"their prior. Check the CRS of both, or set {KEY}.prior to none."
        )
    return partial(Prior.open, path, entry, with_cover=not entry.path)


def _check_overlap(
    series: Series, scenes: Mapping[str, Sequence[tuple[Scene, Bounds]]], grid: RasterGrid
) -> list[str]:
    """Refuse a date that does not overlap the fused ones, and warn of scenes outside the grid."""
    warnings = []
    for date in series.dates:
        others = [other for other in series.fused if other != date]
        boxes = [box for other in others for _, box in scenes[other]]
        if others and not _overlaps([box for _, box in scenes[date]], boxes):
            raise LakeshoreError(
                f"The images of {date} ({name_some(scene.raster.path.name for scene, _ in scenes[date])}) "
                f"do not overlap those of {name_some(others)}. Check their CRS, or give the scenes of one "
                "mosaic the same date."
            )
        if outside := [scene.raster.path.name for scene, box in scenes[date] if not grid.under(box)]:
            warnings.append(f"Outside the area of the fused dates, so not used: {name_some(outside)}.")
    return warnings


def _overlaps(boxes: Sequence[Bounds], others: Sequence[Bounds]) -> bool:
    """Whether any of `boxes` overlaps any of `others` by more than an edge."""
    tree = shapely.STRtree([shapely.box(*box) for box in others])
    return bool(tree.query([shapely.box(*box.grown(-0.01)) for box in boxes]).size)


PRODUCT = ProductSpec(
    "fusion",
    FusionSettings,
    build_fusion,
    made_from="images",
    needs=lambda settings, _: ["wetland"] if settings.prior and not settings.prior.path else [],
    sections=fusion_sections,
    lines=fusion_lines,
    findings=fusion_findings,
    pictured=["fusion/landcover_*"],
)
