"""Decides the cover: scores each class in each cell, and smooths the result with a graph cut.

A score is the evidence for a class against open land, which has 0. The cost of a class is its negative. The
scores are found in cells of 1 m, and averaged in the cells of the map.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import expand
from lakeshore.kernels.means import filled, ratio_around, share_around
from lakeshore.kernels.morphology import any_around, enlarged, shrunk
from lakeshore.kernels.selection import NONE, either, only
from lakeshore.products.cover import plants
from lakeshore.products.cover.buildings import MANY, REED, score_roofs
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import BUILDING, CELL, MAP_CELL, OPEN_LAND, TALL, TREES, WATER, WETLAND
from lakeshore.products.cover.signs import Signs, measure_signs
from lakeshore.products.cover.water import open_water

DOUBTFUL, SURE, CERTAIN = 1.5, 3.0, 6.0  # wetland is at most sure, so that what stands in it can win
BETA, NEIGHBOURS = 0.45, 8  # the cost of a neighbour of another class
SMALLEST_ROOF = 0.6  # the share of a window of 5 m that a building fills, for wetland to keep away from it
WHOLE_ROOF = 0.9  # the same in 9 m, for one that is as low as reed and has few echoes
NARROW = 0.3  # the share of 5 m under which what is tall may be a pole or a piece of wire
_AT_STAND = -1.0  # the least score beside a wetland, so that it wins the cells that it half fills
_TIE = 0.1  # a score that only breaks a tie


class Evidence(NamedTuple):
    scores: Array  # (rows, columns, classes) in the cells of the map; NaN where nothing is mapped
    signs: Signs  # in cells of 1 m
    in_wetland: Array  # marks those whose own signs speak for wetland, against water and open land


def weigh(cells: CoverCells, water: Array, cut: Array) -> Evidence:
    """Score each class in each cell, given the result of `find_water`."""
    building, hard = _buildings(cells)
    on_bridge = cells.label == OPEN_LAND
    built = (building > 0) & ~on_bridge
    sure = (cells.height > REED) | (cells.echoes >= MANY) | (cells.label == BUILDING)
    large = any_around(share_around(built, 4) > WHOLE_ROOF, 5)
    built &= large | any_around(sure & (share_around(built, 2) > SMALLEST_ROOF), 2)
    signs = measure_signs(cells, water, built)
    in_herbs, woody = plants.woody_scores(signs)
    trees = _trees(cells, woody, building, hard)
    in_stand = np.minimum.reduce(list(plants.wetland_scores(signs).values()))
    wetland = np.minimum(in_stand, np.maximum(DOUBTFUL - in_herbs, 0))
    narrow = water & ~open_water(water)
    between_clumps = narrow & (wetland > 0)  # such water is part of the wetland
    building[(in_stand > 0) & ~built] = NONE  # and so is a smooth speck of reed
    trees[water & ~cells.seen] = building[water & ~cells.seen] = NONE  # or crowns would close over a canal

    def on_land(score: Array, highest: float) -> Array:
        return only(np.clip(score, -SURE, highest), ~on_bridge & ~np.isnan(score), -SURE)

    scores = {
        WATER: np.where(water, np.where(between_clumps, DOUBTFUL, CERTAIN), -SURE),
        WETLAND: on_land(wetland, SURE),
        TREES: on_land(trees, CERTAIN),
        OPEN_LAND: np.zeros(water.shape, np.float32),
        BUILDING: on_land(building + np.float32(SURE) * (building > 0), CERTAIN),
    }
    in_wetland = _soften_edges(scores, cells, water, built)
    ditch = narrow & ~any_around(cells.height > TALL, 1)  # its banks would outweigh it
    pool = _pooling(cells.flown & ~cut, cells.seen | ditch)
    return Evidence(np.stack([pool(score) for score in scores.values()], axis=-1), signs, in_wetland)


def _soften_edges(scores: dict[int, Array], cells: CoverCells, water: Array, built: Array) -> Array:
    """Let the neighbours decide in a shadow, at the foot of a wall, and beside a wetland.

    The scores are changed in place. Returns the cells whose own signs speak for wetland.
    """
    in_shadow = ~water & ~any_around(cells.seen, 1)
    for code in (WETLAND, TREES, BUILDING):
        scores[code][in_shadow] = -_TIE
    at_wall = any_around(built, 1) & ~built & ~water & ~(cells.height > TALL)
    scores[TREES][at_wall], scores[BUILDING][at_wall] = -_TIE, 0
    in_wetland = scores[WETLAND] > np.maximum(scores[WATER], 0)
    scores[WETLAND][any_around(in_wetland, 1) & (scores[WETLAND] < _AT_STAND)] = _AT_STAND
    return in_wetland


def _pooling(mapped: Array, telling: Array) -> Callable[[Array], Array]:
    """A function that averages a sign in each cell of the map: over its `telling` parts, if it has any."""
    size = round(MAP_CELL / CELL)
    counted = mapped & (telling | ~enlarged(shrunk(np.logical_or, telling & mapped, size), size))
    count = shrunk(np.add, counted.astype(np.float32), size)
    count = only(count, count > 0)
    return lambda values: shrunk(np.add, only(values, counted, 0), size) / count


def _buildings(cells: CoverCells) -> tuple[Array, Array]:
    """The score of a building, and that of any hard thing. The producer's classes overrule the signs."""
    roof, hard = score_roofs(cells)
    label = cells.label * (cells.height > TALL)
    roof[label == BUILDING] = CERTAIN
    roof[label == TREES] = hard[label == TREES] = -CERTAIN
    return np.minimum(filled(roof, 1), plants.SHRUB.score(filled(cells.height, 1))), hard


def _trees(cells: CoverCells, woody: Array, building: Array, hard: Array) -> Array:
    """Lower the score of woody plants on roofs, on vehicles, and where little else is high."""
    trees = either(building > 0, np.minimum(woody, SURE - building), woody)
    trees = either((hard > 0) & (cells.height < plants.TREE.value), np.minimum(trees, -hard), trees)
    is_narrow = ratio_around(cells.height > plants.TREE.value - 1, cells.seen, 2) < NARROW
    return either(is_narrow, np.minimum(trees, DOUBTFUL), trees)


def decide(scores: Array) -> tuple[Array, Array]:
    """Return each cell's class, and the confidence in it: its share of the exponentials of the scores."""
    labels, odds = expand(-scores, BETA, NEIGHBOURS), np.moveaxis(np.exp(scores), -1, 0)
    chosen = sum(values * (labels == label) for label, values in enumerate(odds))
    return (labels + 1).astype(np.uint8), np.divide(chosen, sum(odds))


def wetland_cells(classes: Array, in_wetland: Array) -> Array:
    """Mark the wetland in cells of 1 m. Towards water and open land, its edge follows their own signs."""
    classes = enlarged(classes, round(MAP_CELL / CELL))
    return (classes == WETLAND) & (in_wetland | ~any_around((classes == WATER) | (classes == OPEN_LAND), 1))
