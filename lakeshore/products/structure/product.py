"""Defines the structure product, and computes Laserfarm's metrics of the points' heights in each cell.

Heights are taken above the terrain product. With `compatible` they are taken as in Laserfarm, above the
lowest point of each square metre.
"""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import PointPipeline, PointStage, PointWindow, Rasters
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.io.points.conversion import Z_REST
from lakeshore.kernels.structure import above_lowest, on_edges
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cells import Cells
from lakeshore.products.structure.metrics import metrics_of_groups
from lakeshore.products.structure.settings import StructureSettings
from lakeshore.products.terrain.heights import TerrainSettings

REVISION = 3  # raise it when the same input would give other values
_CITATION = "The metrics of Laserfarm and laserchicken (the eEcoLiDAR project)."


def build_structure(settings: StructureSettings, context: Context) -> PointPipeline:
    if shared := set(settings.vegetation) & set(settings.ground_classes):
        raise LakeshoreError(
            f"{context.origin}: products.structure has class {min(shared)} as vegetation and as ground. "
            "Take it out of 'classes' or 'ground_classes'."
        )
    terrain = None if settings.compatible else TerrainSettings.of(context)
    recorded = settings.model_dump(mode="json")
    stage = PointStage(
        "structure",
        settings.layers,
        [REVISION, recorded, terrain and terrain.settings],
        0 if terrain else 10,  # for the points on a cell's northern and eastern edges
        partial(compute_metrics, settings, terrain),
        {} if terrain else {Z_REST: np.float32},
        terrain.streams if terrain else (),
        needs_flight=False,
        sees="landscape" if terrain else "delivered",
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
        settings=recorded,
        extras=lambda _: {} if terrain else {Z_REST: ""},
        warn_from_counts=partial(_warn_from_counts, settings),
    )


def compute_metrics(
    settings: StructureSettings, terrain: TerrainSettings | None, window: PointWindow
) -> Rasters:
    """Compute every structure layer for one window. `terrain` is None in compatible mode."""
    grid, points = Cells.of(window, settings.cell), window.points
    cells = (grid.holding_within_survey if terrain else grid.holding)(points["x"], points["y"])
    if terrain:
        heights = terrain.heights(window)
    else:
        # As in Laserfarm, floating-point rounding decides whether a height of 1.00 m is below 1 m.
        heights = above_lowest(points["x"], points["y"], points["z"], points[Z_REST], STEPS, window.side)
        points = {name: points[name] for name in ("x", "y", "z", "classification")}
        points = _with_copies(grid, points | {"heights": heights, "cells": cells})
        heights, cells = points["heights"], points["cells"]
    rows = metrics_of_groups(settings, cells, len(grid), points, heights)
    return {layer.name: grid.raster(values) for layer, values in zip(settings.layers, rows, strict=True)}


def _with_copies(grid: Cells, points: Columns) -> Columns:
    """Copy each point on a cell's edge into the cell beyond, since Laserfarm's cells hold all four edges."""
    edges = on_edges(points["x"], points["y"], grid.corner, grid.size)
    few, copies = np.flatnonzero(edges > 0), []
    for sides in (1, 2, 3):
        edge = select(points, few[edges[few] & sides == sides])
        copies.append(edge | {"cells": grid.holding(edge["x"] - (sides & 1), edge["y"] - (sides >> 1))})
    return concatenate([points, *copies])


def _warn_from_counts(settings: StructureSettings, cells: dict[str, dict[int, int]]) -> list[str]:
    """Warn if the finished maps show that the survey lacks the vegetation or the ground class."""
    highest, *_, penetration = cells.values()
    advice = []
    if not highest:
        advice.append(
            f"No point is of class {name_some(map(str, settings.vegetation), 9)}, so the structure metrics "
            "are empty. Name the survey's vegetation classes in products.structure.classes."
        )
    if settings.compatible and set(penetration) == {0}:
        advice.append(
            "No point is of the ground class, so the ground counts as vegetation in the structure metrics. "
            "Leave 'compatible' off to have it found by filtering."
        )
    return advice


PRODUCT = ProductSpec(
    "structure",
    StructureSettings,
    build_structure,
    pictured=["structure/*95*", "structure/max*"],
    needs=lambda settings, _: [] if settings.compatible else ["terrain"],
)
