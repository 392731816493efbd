"""Computes Laserfarm's metrics for groups of points, which are the cells of a map or plots."""

import numpy as np

from lakeshore.grid.classes import UNDECIDED, Meaning, meant_as
from lakeshore.grid.points import STEPS, Columns
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import count_in, of_classes, sorted_groups
from lakeshore.kernels.structure import FIXED, height_metrics, plane_deviation
from lakeshore.products.structure.settings import StructureSettings

_LAYER = 0.5  # metres; the thickness of the height layers for the entropy
_NEAR_GROUND = 0.15  # metres from the terrain within which an unclassified point may count as ground
_MOST_OVERLAP = 0.8  # of a cell's points, from which the others are too few to stand for it


def metrics_of_groups(
    settings: StructureSettings, groups: Array, count: int, points: Columns, heights: Array
) -> list[Array]:
    """For each of the settings' layers, its value in each of `count` groups. Group -1 is left out."""
    if not settings.compatible and settings.classes is None:
        groups = _without_overlap(groups, points["meaning"], count)
    ground, plants = ground_and_plants(settings, groups, count, points, heights)
    of_plants, bands = (groups + 1) * plants - 1, np.array(settings.limits, float).reshape(-1, 2)
    ordered, percents = sorted_groups(of_plants, heights, count), np.array(settings.percentiles, float)
    metrics = height_metrics(*ordered, percents, bands, settings.compatible, _LAYER)
    total, reached = count_in(groups, ground, count)
    for name in ("density_absolute_mean", "entropy") if settings.compatible else ():
        row = metrics[FIXED.index(name)]
        row[np.isnan(row) & (total > 0)] = 0
    sigma_z = plane_deviation(of_plants, points["x"], points["y"], points["z"], count) / STEPS
    return [*metrics, sigma_z, reached / np.where(total, total, np.nan)]


def ground_and_plants(
    settings: StructureSettings, groups: Array, count: int, points: Columns, heights: Array
) -> tuple[Array, Array]:
    """Mark the points of the ground, and those of vegetation.

    In a group without a point of the ground class, the unclassified points near the terrain are the ground.
    """
    classes = points["classification"]
    ground, plants = of_classes(classes, settings.ground_classes), of_classes(classes, settings.vegetation)
    if settings.compatible:
        return ground, plants
    meanings = points["meaning"]
    ground = meant_as(meanings, Meaning.GROUND) if settings.ground_classes == (2,) else ground
    plants = plants if settings.classes else meant_as(meanings, Meaning.VEGETATION, *UNDECIDED)
    unlabelled = np.append(count_in(groups, ground, count)[1] == 0, False)[groups]
    maybe = unlabelled & meant_as(meanings, *UNDECIDED) | meant_as(meanings, Meaning.UNKNOWN)
    ground |= maybe & (np.abs(heights) <= _NEAR_GROUND)
    return ground, plants & ~ground & np.isfinite(heights)


def _without_overlap(groups: Array, meanings: Array, count: int) -> Array:
    """Take unclassified overlap out of the groups in which a fair share of the points is classified."""
    if not (overlap := meant_as(meanings, Meaning.OVERLAP)).any():
        return groups
    total, in_overlap = count_in(groups, overlap, count)
    spare = np.append(in_overlap < _MOST_OVERLAP * total, False)
    return np.where(overlap & spare[groups], np.int32(-1), groups)
