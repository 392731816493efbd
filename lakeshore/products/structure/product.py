"""The structure product: Laserfarm's metrics of the heights in each cell."""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import PointPipeline, PointStage, PointWindow, Rasters
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.io.points.cloud import Z_REST
from lakeshore.kernels.groups import count_in, of_classes, sorted_groups
from lakeshore.kernels.structure import FIXED, above_lowest, height_metrics, on_edges, plane_deviation
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cells import Cells
from lakeshore.products.structure.settings import StructureSettings
from lakeshore.products.terrain.heights import TerrainSettings

REVISION = 1  # raise it when the same input would give other values
_LAYER = 0.5  # metres, for the entropy
_NEAR_GROUND = 0.15  # metres
_CITATION = "The metrics of Laserfarm and laserchicken (the eEcoLiDAR project)."


def build_structure(options: StructureSettings, context: Context) -> PointPipeline:
    if shared := set(options.vegetation) & set(options.ground_classes):
        raise LakeshoreError(
            f"{context.origin}: products.structure has class {min(shared)} as vegetation and as ground. "
            "Take it out of 'classes' or 'ground_classes'."
        )
    terrain, settings = (
        None if options.compatible else TerrainSettings.of(context),
        options.model_dump(mode="json"),
    )
    stage = PointStage(
        "structure",
        options.layers,
        [REVISION, settings, terrain and terrain.settings],
        0 if terrain else 10,  # for the points on a cell's northern and eastern edges
        partial(compute_metrics, options, terrain),
        {} if terrain else {Z_REST: np.float32},
        (terrain.candidates,) if terrain else (),
        needs_flight=False,
    )
    maps = {f"{layer.name.replace('/', '_')}.tif": layer for layer in stage.layers}
    return PointPipeline(
        name="structure",
        title="Vegetation structure",
        citation=_CITATION,
        point_stages=(stage,),
        raster_stages=(),
        maps=maps,
        shown=(*list(maps)[:2], list(maps)[-1]),
        settings=settings,
        extras=lambda _: {} if terrain else {Z_REST: ""},
        appraise=partial(_appraise, options),
    )


def compute_metrics(
    options: StructureSettings, terrain: TerrainSettings | None, window: PointWindow
) -> Rasters:
    grid, points = Cells.of(window, options.cell), window.points
    x, y, z, classes = (points[name] for name in ("x", "y", "z", "classification"))
    cells = grid.holding(x, y)
    if terrain:
        heights = terrain.heights(window)
    else:
        # Whether a height of 1.00 m is below 1 m is for the last bit to say, as it is in Laserfarm.
        heights = above_lowest(x, y, z, points[Z_REST], STEPS, window.side)
        again = _with_copies(
            grid, {"x": x, "y": y, "z": z, "classes": classes, "heights": heights, "cells": cells}
        )
        x, y, z, classes, heights, cells = again.values()
    ground, plants = of_classes(classes, options.ground_classes), of_classes(classes, options.vegetation)
    if terrain:
        unlabelled = np.append(count_in(cells, ground, len(grid))[1] == 0, False)[cells]
        ground |= unlabelled & (classes <= 1) & (np.abs(heights) <= _NEAR_GROUND)
        plants &= ~ground & np.isfinite(heights)
    own = (cells + 1) * plants - 1
    bands = np.array(options.limits, float).reshape(-1, 2)
    groups = sorted_groups(own, heights, len(grid))
    metrics = height_metrics(*groups, np.array(options.percentiles, float), bands, not terrain, _LAYER)
    total, reached = count_in(cells, ground, len(grid))
    for name in () if terrain else ("density_absolute_mean", "entropy"):
        row = metrics[FIXED.index(name)]
        row[np.isnan(row) & (total > 0)] = 0
    sigma_z = plane_deviation(own, x, y, z, len(grid)) / STEPS
    penetration = reached / np.where(total, total, np.nan)
    rows = (*metrics, sigma_z, penetration)
    return {layer.name: grid.raster(values) for layer, values in zip(options.layers, rows, strict=True)}


def _with_copies(grid: Cells, points: Columns) -> Columns:
    """A point on an edge counts in the cell beyond it too: Laserfarm's cells hold all four edges."""
    edges = on_edges(points["x"], points["y"], grid.corner, grid.size)
    few, copies = np.flatnonzero(edges > 0), []
    for sides in (1, 2, 3):
        own = select(points, few[edges[few] & sides == sides])
        copies.append(own | {"cells": grid.holding(own["x"] - (sides & 1), own["y"] - (sides >> 1))})
    return concatenate([points, *copies])


def _appraise(options: StructureSettings, cells: dict[str, dict[int, int]]) -> list[str]:
    highest, *_, penetration = cells.values()
    advice = []
    if not highest:
        advice.append(
            f"No point is of class {name_some(map(str, options.vegetation), 9)}, so the structure metrics "
            "are empty. Name the survey's vegetation classes in products.structure.classes."
        )
    if options.compatible and set(penetration) == {0}:
        advice.append(
            "No point is of the ground class, so the ground counts as vegetation in the structure metrics. "
            "Leave 'compatible' off to have it found by filtering."
        )
    return advice


PRODUCT = ProductSpec(
    "structure",
    StructureSettings,
    build_structure,
    needs=lambda settings: [] if settings.compatible else ["terrain"],
)
