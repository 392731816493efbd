"""Scores the cells for wetland and for woody plants, from their signs. Lengths are in metres.

Wetland is a stand of herbs on level, low ground, away from buildings. Its weakest sign counts.
"""

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.layers import TALL
from lakeshore.products.cover.limits import Limit
from lakeshore.products.cover.signs import STEEPEST, TALLEST_HERB, Signs

STEMS, EXTENT = Limit(0.5, 0.15), Limit(0.45, 0.06)
WHOLE = Limit(0.9, 0.02)  # the extent of a stand without gaps
SLOPE = Limit(STEEPEST, -0.004)
ABOVE_WATER, DRAINED = Limit(1.1, -0.15), Limit(0.65, -0.1)  # what is as even as a crop must lie lower
CROP = Limit(0.07, -0.01)  # of the variation
YARD, GARDEN = Limit(20, 2), Limit(45, 2)  # from a building; between the two, a stand must be whole

TREE, SHRUB = Limit(TALLEST_HERB, 0.25), Limit(TALL, 0.25)
STANDS_OUT, DENSER = Limit(1.1, 0.15), Limit(0.15, 0.04)
LONE_SHRUB = 1.5  # the most that plants score as shrubs, unless they stand out or are trees


def wetland_scores(signs: Signs) -> dict[str, Array]:
    """The score of each sign of wetland, by what is amiss where it is negative."""
    clear_of_gardens = np.maximum(GARDEN.score(signs.from_buildings), WHOLE.score(signs.widest_extent))
    return {
        "few echoes are on herbs": STEMS.score(signs.stems),
        "the stand is small": EXTENT.score(signs.extent),
        "the ground slopes": SLOPE.score(signs.slope),
        "it lies above the water or the land around": ABOVE_WATER.score(signs.above_water),
        "it is as even as a crop, on drained land": np.fmax(
            -CROP.score(signs.variation), DRAINED.score(signs.above_water)
        ),
        "a building is near": np.minimum(YARD.score(signs.from_buildings), clear_of_gardens),
    }


def woody_scores(signs: Signs) -> tuple[Array, Array]:
    """Score trees and the shrubs that stand out of herbs, and then any tall plants that are not a crop."""
    tall, crop = SHRUB.score(signs.top), np.minimum(CROP.score(signs.variation), EXTENT.score(signs.extent))
    stands_out = np.fmax(STANDS_OUT.score(signs.stands_out), DENSER.score(signs.denser))
    in_herbs = np.fmax(TREE.score(signs.top), np.minimum(tall, stands_out))
    return in_herbs, np.maximum(in_herbs, np.minimum(tall, np.fmin(-crop, LONE_SHRUB)))
