"""A simulated lowland with all that passes for water, wetland or trees without being so.

From the south: a lake, reed with willows, a dyke, four fields under a power line, a canal between quays, and
a street with houses and gardens. Young spruces grow on a hill in the north-east. x and y are metres, and the
fields lie at height 0. Sizes are those of the things themselves, and owe nothing to the cover's limits.
"""

import datetime
from pathlib import Path
from typing import NamedTuple

import laspy
import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.noise import discs, lattice, patches
from lakeshore.simulation.shore import inside
from lakeshore.simulation.survey import ORIGIN, new_header, writing_laz

AREA = Bounds(0, 0, 280, 230)
WATER_LEVEL = -1.1
PLACES = {
    "lake": Bounds(0, 0, 280, 25),
    "reed": Bounds(0, 25, 280, 60),
    "pasture": Bounds(0, 70, 70, 130),
    "maize": Bounds(70, 70, 140, 130),
    "wheat": Bounds(140, 70, 210, 130),
    "ploughed": Bounds(210, 70, 280, 130),
    "canal": Bounds(0, 140, 280, 149),
    "street": Bounds(0, 149, 180, 162),
    "gardens": Bounds(0, 180, 180, 230),
    "hill": Bounds(200, 160, 280, 230),
}
PLOT = 30  # metres along the street for each house
WIRES, MAST_SPACING = (96.0, 100.0, 104.0), 140  # the y of each wire, and metres between the masts
_FRONT, _SHADOW = 167.05, 2.5  # the y of the walls that beams meet, and the metres that houses hide
_GROUND, _PLANT, _ROOF, _WATER, _WIRE, _OTHER = 2, 5, 6, 9, 14, 1  # as in a LAS file


class Plants(NamedTuple):
    height: Array
    cover: Array  # the share of the pulses that they stop
    depth: Array  # the mean metres that such a pulse sinks in


def ground_at(x: Array, y: Array) -> Array:
    land = np.interp(y, (25, 60, 65, 70), (WATER_LEVEL, WATER_LEVEL + 0.2, 0.8, 0)) + 0.06 * patches(
        x, y, 25, 60
    )
    land += 0.05 * np.sin(x * 4) * inside(x, y, PLACES["ploughed"])
    land += 0.12 * np.clip(np.minimum(x - 190, y - 155), 0, None)
    return np.where(is_water(x, y), WATER_LEVEL, land)


def is_water(x: Array, y: Array) -> Array:
    return inside(x, y, PLACES["lake"]) | inside(x, y, PLACES["canal"])


def roof_at(x: Array, y: Array) -> Array:
    """The height of the houses, which have a gable or a flat roof by turns; 0 elsewhere."""
    built = (x < 180) & (np.abs(x % PLOT - 15) < 7) & (np.abs(y - 172) < 5)
    return built * np.where(x // PLOT % 2, 11.0, 9 - 0.8 * np.abs(y - 172))


def willow_at(x: Array, y: Array) -> Array:
    """The height of the bushes in the reed; 0 elsewhere."""
    distance = np.hypot(x % 70 - 35, y - 44) / 5
    return np.where(distance < 1, 3 + 3.5 * np.sqrt(np.clip(1 - distance**2, 0, 1)), 0)


def plants_at(x: Array, y: Array) -> Plants:
    garden, spruce = inside(x, y, PLACES["gardens"]), discs(x, y, 2.5, (0.7, 1.1), 61)[0]
    fruit_tree = np.hypot(x % PLOT - 20, y - 215) / 4
    kinds = [
        (willow_at(x, y) > 0, willow_at(x, y), 0.85, 0.9),
        (inside(x, y, PLACES["reed"]), 2.4 + 0.5 * patches(x, y, 8, 62), 0.85, 0.5),
        (inside(x, y, PLACES["maize"]), 2.3 + 0.08 * patches(x, y, 20, 63), 0.85, 0.45),
        (inside(x, y, PLACES["wheat"]), 0.85 + 0.04 * patches(x, y, 20, 64), 0.8, 0.15),
        (garden & (fruit_tree < 1), 8 - 3 * fruit_tree**2, 0.85, 1.0),
        (garden & (x % PLOT < 1.2), 1.8, 0.95, 0.15),  # hedges
        (garden & (patches(x, y, 5, 65) > 0.35), 0.9, 0.7, 0.3),  # beds of flowers
        (inside(x, y, PLACES["hill"]) & (spruce < 1), 2.6 * (1 - 0.7 * spruce), 0.85, 0.3),
    ]
    where = [kind[0] for kind in kinds]
    return Plants(*(np.select(where, [kind[part] for kind in kinds], 0.0) for part in (1, 2, 3)))


def write_countryside(path: Path, density: float, labelled: bool = False, seed: int = 0) -> None:
    """Scan the scene with so many pulses in a square metre. Unless it is `labelled`, all are of class 1."""
    random, step = np.random.default_rng(seed), density**-0.5
    line, shot = np.mgrid[: int(AREA.width / step), : int(AREA.height / step)].reshape(2, -1)
    x, y = ((index + 0.5 + random.uniform(-0.3, 0.3, len(line))) * step for index in (line, shot))
    floor, plants = ground_at(x, y), plants_at(x, y)
    stopped = random.random(len(x)) < plants.cover
    in_leaves = np.maximum(plants.height - random.exponential(1, len(x)) * plants.depth, 0)
    roof = roof_at(x, y - _SHADOW)
    wall = random.uniform(0, 5, len(x)) * (roof_at(x, y) > 0) * (roof == 0)
    car = 1.45 * (inside(x, y, Bounds(0, 151, 180, 153)) & (x % 6 < 4.3) & (lattice(x // 6, 0 * x, 66) < 0.7))
    solid = roof + wall + car
    height = np.where(solid > 0, solid, stopped * in_leaves)
    label = np.select(
        [roof + wall > 0, car > 0, stopped, is_water(x, y)], [_ROOF, _OTHER, _PLANT, _WATER], _GROUND
    )
    answers = ~is_water(x, y) | (random.random(len(x)) < 0.03)
    passes = stopped & (height > 2) & (random.random(len(x)) < 0.5)

    on_wire = np.abs(y[:, None] - WIRES).min(axis=1) < 0.15
    span = np.abs(x % MAST_SPACING / MAST_SPACING * 2 - 1)  # 1 at a mast
    on_mast = (span > 0.98) & (np.abs(y - WIRES[1]) < 2) & (random.random(len(x)) < 0.4)
    aloft = np.where(on_wire, 14 + 4 * span**2, random.uniform(3, 21, len(x)))
    echoes = [  # of each pulse, from the top down
        (on_wire | on_mast, aloft, np.full(len(x), _WIRE)),
        (answers, height, label),
        (passes, 0 * height, np.full(len(x), _GROUND)),
    ]
    present, heights, labels = (np.column_stack(part) for part in zip(*echoes, strict=True))
    pulse = np.nonzero(present)[0]

    header = new_header("1.4", 6, datetime.date(2021, 7, 20))
    points = laspy.ScaleAwarePointRecord.zeros(len(pulse), header=header)
    points.x, points.y = ORIGIN[0] + x[pulse], ORIGIN[1] + y[pulse] - _SHADOW * (roof[pulse] > 0)
    points.y = np.where(wall[pulse] > 0, ORIGIN[1] + _FRONT, points.y)
    points.z = ORIGIN[2] + floor[pulse] + heights[present] + random.normal(0, 0.025, len(pulse))
    points.gps_time = 3.1e8 + line[pulse] * step / 60 + shot[pulse] * 2e-6
    points.return_number, points.number_of_returns = (
        present.cumsum(axis=1)[present],
        present.sum(axis=1)[pulse],
    )
    points.classification = labels[present] if labelled else np.full(len(pulse), _OTHER)
    with writing_laz(path, header) as writer:
        writer.write_points(points)
