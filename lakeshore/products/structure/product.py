"""Defines the structure product, and computes Laserfarm's metrics of the points' heights in each cell.

Heights are taken above the terrain product. With `compatible` they are taken as in Laserfarm, above the
lowest point of each square metre.
"""

from functools import partial

import numpy as np

from lakeshore.engine.stages.definitions import PointPipeline, PointStage, PointWindow, Rasters
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.classes import UNDECIDED, Meaning, meant_as
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.io.points.conversion import Z_REST
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import count_in, of_classes, sorted_groups
from lakeshore.kernels.structure import FIXED, above_lowest, height_metrics, on_edges, plane_deviation
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cells import Cells
from lakeshore.products.structure.settings import StructureSettings
from lakeshore.products.terrain.heights import TerrainSettings

REVISION = 2  # raise it when the same input would give other values
_LAYER = 0.5  # metres; the thickness of the height layers for the entropy
_NEAR_GROUND = 0.15  # metres from the terrain within which an unclassified point may count as ground
_MOST_OVERLAP = 0.8  # of a cell's points, from which the others are too few to stand for it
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
    x, y, z, classes = (points[name] for name in ("x", "y", "z", "classification"))
    cells = grid.holding(x, y)
    if terrain:
        heights = terrain.heights(window)
    else:
        # As in Laserfarm, floating-point rounding decides whether a height of 1.00 m is below 1 m.
        heights = above_lowest(x, y, z, points[Z_REST], STEPS, window.side)
        with_copies = _with_copies(
            grid, {"x": x, "y": y, "z": z, "classes": classes, "heights": heights, "cells": cells}
        )
        x, y, z, classes, heights, cells = with_copies.values()
    ground, plants = of_classes(classes, settings.ground_classes), of_classes(classes, settings.vegetation)
    if terrain:
        cells = _without_overlap(cells, points["meaning"], len(grid)) if settings.classes is None else cells
        ground = meant_as(points["meaning"], Meaning.GROUND) if settings.ground_classes == (2,) else ground
        plants = plants if settings.classes else meant_as(points["meaning"], Meaning.VEGETATION, *UNDECIDED)
        unlabelled = np.append(count_in(cells, ground, len(grid))[1] == 0, False)[cells]
        maybe = unlabelled & meant_as(points["meaning"], *UNDECIDED) | meant_as(
            points["meaning"], Meaning.UNKNOWN
        )
        ground |= maybe & (np.abs(heights) <= _NEAR_GROUND)
        plants &= ~ground & np.isfinite(heights)
    plant_cells = (cells + 1) * plants - 1
    bands = np.array(settings.limits, float).reshape(-1, 2)
    groups = sorted_groups(plant_cells, heights, len(grid))
    metrics = height_metrics(*groups, np.array(settings.percentiles, float), bands, not terrain, _LAYER)
    total, reached = count_in(cells, ground, len(grid))
    for name in () if terrain else ("density_absolute_mean", "entropy"):
        row = metrics[FIXED.index(name)]
        row[np.isnan(row) & (total > 0)] = 0
    sigma_z = plane_deviation(plant_cells, x, y, z, len(grid)) / STEPS
    penetration = reached / np.where(total, total, np.nan)
    rows = (*metrics, sigma_z, penetration)
    return {layer.name: grid.raster(values) for layer, values in zip(settings.layers, rows, strict=True)}


def _without_overlap(cells: Array, meanings: Array, count: int) -> Array:
    """Take unclassified overlap out of the cells in which a fair share of the points is classified."""
    if not (overlap := meant_as(meanings, Meaning.OVERLAP)).any():
        return cells
    total, in_overlap = count_in(cells, overlap, count)
    spare = np.append(in_overlap < _MOST_OVERLAP * total, False)
    return np.where(overlap & spare[cells], np.int32(-1), cells)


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
    needs=lambda settings, _: [] if settings.compatible else ["terrain"],
)
