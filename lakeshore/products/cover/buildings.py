"""Scores how much the tall cells look like a roof: a plane that pulses do not enter.

Neither sign is enough. Glass and eaves split pulses, but are flat. A dense crown stops them, but is rough.
Sure roofs are found first, and the test is then milder around them. Lengths are in metres, and so in cells.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import ratio_around
from lakeshore.kernels.morphology import any_around, highest_around, lowest_around, sum_around
from lakeshore.kernels.selection import either, only
from lakeshore.kernels.tops import mean_at_level
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import TALL
from lakeshore.products.cover.limits import Limit

SMOOTHEST, ROUGHEST = 0.02, 0.6  # the noise of ranging, and where roughness stops telling more
LIKE_HEIGHT, RADIUS = 2.0, 2  # signs are averaged between cells of a like height, within this radius
PLANE = Limit(np.log(0.16), -0.25)  # for the logarithm of the roughness of a surface that splits no pulse
SPLIT_WEIGHT, MOST_SPLIT = 3.0, 0.5  # the share of split echoes adds to that logarithm, with this weight
MANY, FEW_SPLIT, CLOSED = 5, 0.1, 0.3  # that share counts so much less in a cell that has stopped many pulses
REED, HOUSE, LOW_PENALTY = 3.5, 5.0, 4.6  # reed may be closed and smooth, so what is as low scores less
CORE = 2.0  # the score of a sure roof
ANNEX, ANNEX_SPLIT = 8, Limit(0.25, -0.05)  # so near to one, a roof need only split few pulses
EAVES, ABOVE_ROOF, AT_EAVES = 2, 1.0, 3.0  # this near, and no higher than this, so much is added to a score
_STEPS = 10_000  # in which the averages are taken, as integers


class Roofs(NamedTuple):
    """Scores that are negative for foliage, and NaN in a cell without a tall echo."""

    roof: Array
    hard: Array  # by the milder test, which vehicles and sheds pass too


def score_roofs(cells: CoverCells) -> Roofs:
    height = only(cells.height, cells.height > TALL)
    # The flattest window that holds a cell, so that a ridge or an edge takes the plane on one side of it.
    roughness = np.log(np.maximum(np.fmin(lowest_around(cells.roughness, 1), ROUGHEST), SMOOTHEST))
    roughness, split = _averaged(height, roughness, cells.split / np.maximum(cells.tall, np.float32(1)))
    closed = (cells.tall == cells.echoes) & (cells.echoes >= MANY) & (cells.split < FEW_SPLIT * cells.tall)
    entered, closed = _averaged(height, 1 - cells.tall / np.maximum(cells.echoes, np.float32(1)), closed)

    def planar(passed: Array) -> Array:
        return PLANE.score(roughness + SPLIT_WEIGHT * np.minimum(passed, MOST_SPLIT))

    low = np.clip((HOUSE - height) / (HOUSE - REED), 0, 1)
    roof = planar(either(low == 1, np.maximum(split, entered), split - CLOSED * closed * (low == 0)))
    roof -= LOW_PENALTY * low
    # A survey that keeps one echo of each pulse splits none. In a sparse one, nor may a shrub.
    unsplit = only(ANNEX_SPLIT.score(split), any_around(cells.split > 0, ANNEX))
    flat = planar(split)
    annex = np.fmax(flat, unsplit)
    hard = either(ratio_around(cells.tall, height > 0, RADIUS) >= MANY, annex, flat)
    sure = (height > REED) | (closed > 0)  # a few echoes on reed may lie in a plane by chance
    if not (core := _core(roof) & sure).any():
        return Roofs(roof, hard)
    for _ in range(2):
        roof = either(any_around(core, ANNEX), np.maximum(roof, annex), roof)
        core = _core(roof) & sure
    at_eaves = height < highest_around(only(height, core), EAVES) + ABOVE_ROOF
    return Roofs(either(at_eaves, np.maximum(roof, -AT_EAVES / 2) + AT_EAVES, roof), hard)


def _core(score: Array) -> Array:
    """Mark the cells that are surely a roof, as most of those next to them are."""
    return (score > CORE) & (sum_around(score > CORE, 1) > 4)


def _averaged(height: Array, one: Array, other: Array) -> Array:
    """Average two signs between neighbours of a like height, so that a crown does not spread to a roof."""
    signs = np.rint(np.stack([one, other]) * _STEPS).astype(np.int32)
    return mean_at_level(height, signs, RADIUS, LIKE_HEIGHT).astype(np.float32) / _STEPS + 0 * height
