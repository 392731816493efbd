"""Decides the cover: scores each class in each cell, and smooths the result with a graph cut.

A score is the evidence for a class against open land, which has 0. The cost of a class is its negative.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.expansion import expand
from lakeshore.kernels.morphology import any_around
from lakeshore.products.cover import plants
from lakeshore.products.cover.buildings import score_roofs
from lakeshore.products.cover.layers import BUILDING, OPEN_LAND, TALL, TREES, WATER, WETLAND
from lakeshore.products.cover.signs import Signs, measure_signs
from lakeshore.products.cover.water import open_water
from lakeshore.products.cover.windows import NONE, CoverCells, filled, ratio_around, share_around

SURE = 3.0  # the highest score of wetland, and the lowest of any class. The others may have twice as much.
BETA, NEIGHBOURS = 0.45, 8  # the cost of a neighbour of another class
SMALLEST_ROOF = 0.6  # the share of a window of 5 m that a building fills, for wetland to keep away from it
NARROW = 0.3  # and the share under which what is tall may be a pole or a piece of wire
_DOUBT = 0.1  # a score that only breaks a tie


class Evidence(NamedTuple):
    scores: Array  # (rows, columns, classes) in the order of their codes; NaN where nothing is mapped
    signs: Signs


def weigh(cells: CoverCells, water: Array, cut: Array) -> Evidence:
    """Score each class in each cell, given the result of `find_water`. The producer's classes come first."""
    roof, hard = score_roofs(cells)
    is_tall, on_bridge = cells.height > TALL, cells.label == OPEN_LAND
    roof[is_tall & (cells.label == BUILDING)] = 2 * SURE
    roof[is_tall & (cells.label == TREES)] = hard[is_tall & (cells.label == TREES)] = -2 * SURE
    building = np.minimum(filled(roof, 1), plants.SHRUB.score(filled(cells.height, 1)))
    built = (building > 0) & ~on_bridge
    built &= any_around(share_around(built, 2) > SMALLEST_ROOF, 2)

    signs = measure_signs(cells, water, built)
    in_herbs, trees = plants.woody_scores(signs)
    trees = np.where(building > 0, np.minimum(trees, SURE - building), trees)
    trees = np.where((hard > 0) & (cells.height < plants.TREE.value), np.minimum(trees, -hard), trees)
    is_narrow = ratio_around(cells.height > plants.TREE.value - 1, cells.seen, 2) < NARROW
    trees = np.where(is_narrow, np.minimum(trees, SURE / 2), trees)
    wetland = np.minimum.reduce([*plants.wetland_scores(signs).values(), np.maximum(SURE / 2 - in_herbs, 0)])
    scores = np.zeros((*water.shape, BUILDING), np.float32)
    for code, score, highest in (
        (WETLAND, wetland, SURE),
        (TREES, trees, 2 * SURE),
        (BUILDING, building + SURE * (building > 0), 2 * SURE),
    ):
        scores[..., code - 1] = np.where(on_bridge, -SURE, np.minimum(np.fmax(score, -SURE), highest))
    # The water between clumps of reed is part of the wetland.
    is_open = open_water(water)
    scores[..., WATER - 1] = np.where(water, np.where((wetland > 0) & ~is_open, SURE / 2, 2 * SURE), -SURE)

    # The neighbours decide in a shadow, at the foot of a wall, and at the edge of a crown over water.
    scores[~water & ~any_around(cells.seen, 1), WATER:] = -_DOUBT * (
        np.arange(WETLAND, BUILDING + 1) != OPEN_LAND
    )
    scores[any_around(built, 1) & ~built & ~water & ~is_tall, TREES - 1 :] = (-_DOUBT, 0, 0)
    scores[is_open & ~cells.seen & any_around((trees > SURE) & is_tall, 1), WATER - 1 : TREES] = (
        SURE,
        -SURE,
        SURE + 1,
    )
    scores[~cells.flown | cut] = NONE
    return Evidence(scores, signs)


def decide(scores: Array) -> tuple[Array, Array]:
    """Return each cell's class, and the confidence in it: its share of the exponentials of the scores."""
    labels, odds = expand(-scores, BETA, NEIGHBOURS), np.exp(scores)
    chosen = np.take_along_axis(odds, labels[..., None], axis=-1)[..., 0]
    return (labels + 1).astype(np.uint8), chosen / odds.sum(axis=-1)
