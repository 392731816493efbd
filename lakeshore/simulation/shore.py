"""A simulated lake shore with the nine classes of Zlinszky et al. (2012).

The plants follow the paper's section 3.2, with values that lie inside the preset's thresholds. A map of them
shows that the parts fit together, not how accurate the rules are.
x runs along the shore and y inland, in metres. The lake lies to the south, with its surface at height 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.noise import discs, lattice, patches

WATER, TREE, SCIRPUS, TYPHA, CAREX, HEALTHY, STRESSED, DIE_BACK, RUDERAL = range(1, 10)
CLASS_NAMES = {
    WATER: "Water/artificial",
    TREE: "Tree",
    SCIRPUS: "Scirpus",
    TYPHA: "Typha",
    CAREX: "Carex",
    HEALTHY: "Healthy reed",
    STRESSED: "Stressed reed",
    DIE_BACK: "Die-back reed",
    RUDERAL: "Ruderal reed",
}
WATERLINE = 130.0  # the mean y of the reed's edge
_BELT = 150.0  # metres from there to dry land
_REPEAT = 640.0  # metres along the shore after which the zones come again


class Stand(NamedTuple):
    """How the plants of one class look to a laser."""

    height: float  # metres above the water or the ground
    unevenness: float  # metres by which the top varies
    cover: float  # share of pulses that the leaves stop
    depth: float  # mean metres that such a pulse sinks in, where the stand is of even density
    reflectance: float


STANDS = {
    SCIRPUS: Stand(0.5, 0.1, 0.7, 0.06, 0.05),  # thin stems whose tips just leave the water
    TYPHA: Stand(2.1, 0.2, 0.95, 0.4, 0.12),  # dark, upright leaves that let the pulse in
    CAREX: Stand(0.8, 0.2, 0.98, 0.08, 0.38),  # low, bent leaves that close over
    HEALTHY: Stand(2.8, 0.2, 0.98, 0.3, 0.3),  # tall and even, with no water between
    STRESSED: Stand(2.5, 0.3, 0.98, 0.3, 0.26),  # dense and thin by turns, but closed
    DIE_BACK: Stand(1.7, 0.4, 0.95, 0.3, 0.22),  # low clumps with 1 to 5 m of water between
    RUDERAL: Stand(2.2, 0.3, 0.98, 0.18, 0.46),  # overgrown by broad-leaved weeds and climbers
}
_CROWN = Stand(0.0, 0.0, 0.92, 0.9, 0.3)
MOWN_GRASS, _TARMAC, _GRAVEL, _SOIL = 0.58, 0.04, 0.535, 0.138  # reflectance
YARDS = {"car park": (Bounds(280, 294, 305, 316), _GRAVEL), "bare soil": (Bounds(310, 294, 335, 316), _SOIL)}
"""Open ground of one reflectance, like the paper's two reference surfaces."""


@dataclass(frozen=True)
class Surface:
    """What a pulse meets at each position."""

    label: Array
    flooded: Array
    ground: Array  # metres
    ground_reflectance: Array
    height: Array
    cover: Array
    depth: Array
    reflectance: Array


def surface_at(x: Array, y: Array) -> Surface:
    """The true class, ground and plants at each position."""
    inland = _inland(x, y)
    label = _zones(x, y, inland)
    table = np.zeros((RUDERAL + 1, len(Stand._fields)))
    for code, stand in (STANDS | {TREE: _CROWN}).items():
        table[code] = stand
    yards = [inside(x, y, box) for box, _ in YARDS.values()]
    crown = _crowns(x, y) * ~np.logical_or.reduce(yards)
    label[crown > 0] = TREE
    height, unevenness, cover, depth, reflectance = table[label].T.copy()
    height += crown + unevenness * patches(x, y, 9, 10)
    reflectance *= 1 + 0.08 * patches(x, y, 14, 11)

    stressed, dying = label == STRESSED, label == DIE_BACK
    thin = np.clip(3 * patches(x[stressed], y[stressed], 1.7, 12) + 0.5, 0, 1)
    height[stressed] -= 0.9 * thin
    depth[stressed] *= 1 + 3 * thin  # a quarter of the stalks let a pulse in four times as far
    cover[dying] *= patches(x[dying], y[dying], 1.8, 13) > -0.15

    road = np.abs(y - (WATERLINE + _BELT + 95) - 14 * np.sin(x / 130)) < 4
    path = np.abs(inland - _BELT - 8) < 1.5
    dry = np.select(
        [*yards, road, path, inland > _BELT],
        [*(value for _, value in YARDS.values()), _TARMAC, _GRAVEL, MOWN_GRASS],
        _SOIL,
    )
    ground = 0.002 * np.maximum(inland - 0.7 * _BELT, 0) + 0.012 * np.maximum(inland - _BELT, 0)
    return Surface(label, inland < 0.7 * _BELT, ground, dry, height, cover, depth, reflectance)


def inside(x: Array, y: Array, box: Bounds) -> Array:
    return (x >= box.west) & (x < box.east) & (y >= box.south) & (y < box.north)


def _inland(x: Array, y: Array) -> Array:
    return y - WATERLINE - 28 * np.sin(x / 95 + 0.6) - 12 * patches(x, y, 45, 1)


def _zones(x: Array, y: Array, inland: Array) -> Array:
    along = (x + 30 * patches(x, y, 50, 2)) % _REPEAT
    depth = inland + 12 * patches(x, y, 35, 3)
    declining = (along > 330) & (along < 590)
    zones = {
        WATER: (inland > _BELT) | ((inland < 0) & ~((inland > -26) & (along > 60) & (along < 230))),
        SCIRPUS: inland < 0,
        DIE_BACK: declining & (depth < 36),
        STRESSED: (along > 300) & (along < 620) & (depth < 74),
        TYPHA: np.hypot((along - 170) / 95, (depth - 72) / 26) < 1,
        RUDERAL: (depth > 112) & (along > 390),
        CAREX: (depth > 108) & (along > 30) & (along < 350),
    }
    return np.select(list(zones.values()), list(zones), HEALTHY).astype(np.uint8)


def _crowns(x: Array, y: Array) -> Array:
    """The height of the trees, which stand in groves on dry land; 0 between them."""
    height = np.zeros(len(x))
    near = np.flatnonzero(y > WATERLINE + _BELT - 60)
    for shift, salt in ((0.0, 20), (7.0, 30)):
        distance, centre_x, centre_y = discs(x[near] + shift, y[near] + shift, 14, (4.0, 6.5), salt)
        centre_x, centre_y = centre_x - shift, centre_y - shift
        grove = (patches(centre_x, centre_y, 55, 4) > 0.15) & (_inland(centre_x, centre_y) > _BELT + 4)
        top = 11 + 10 * lattice(np.floor(centre_x), np.floor(centre_y), salt + 5)
        dome = top * (0.55 + 0.45 * np.sqrt(np.clip(1 - distance**2, 0, 1)))
        height[near] = np.maximum(height[near], np.where(grove & (distance < 1), dome, 0))
    return height
