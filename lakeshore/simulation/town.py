"""A simulated town on a slope: streets with trees, cars and a wire, and plots with a building or garden.

It holds what misleads an echo ratio: edges of roofs, glass, wires, and crowns over roofs. x and y are metres.
"""

from dataclasses import dataclass

import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.noise import lattice, patches

OTHER, GROUND, VEGETATION, BUILDING = 1, 2, 5, 6  # as in a LAS file
PLOT, STREET = 30, 9  # metres; a street runs along the south of each row of plots
_ASPHALT, _GRASS, _LEAVES = 0.235, 0.4, 0.3  # reflectance; the first is that of the paper's reference
_ROAD = Bounds(2, 4, 28, 9)  # is kept free of trees
YARDS = {"road": (_ROAD, _ASPHALT), "lawn": (Bounds(2, 25.5, 27, 30), _GRASS)}
_GABLED, _FLAT, _GLASS, _GARDEN = range(4)
_KINDS = np.array([_GABLED, _GARDEN, _FLAT, _GABLED, _GLASS, _GARDEN, _FLAT])
_TREE_SPACING = 10


@dataclass(frozen=True)
class Solid:
    """The hard surface at each position."""

    height: Array  # above the ground
    label: Array
    reflectance: Array
    glass: Array


def ground_at(x: Array, y: Array) -> Array:
    return 0.03 * x + 0.015 * y + 0.4 * patches(x, y, 50, 40)


def building_of(column: Array, row: Array) -> tuple[Array, list[Array]]:
    """A plot's kind, and the west, south, east and north of its building."""
    kind = _KINDS[(column + 3 * row).astype(np.int64) % len(_KINDS)]
    west, south = column * PLOT + 3 + 3 * lattice(column, row, 41), row * PLOT + STREET + 4.2
    return kind, [
        west,
        south,
        west + 14 + 7 * lattice(column, row, 42),
        south + 9 + 3 * lattice(column, row, 43),
    ]


def buildings_in(area: Bounds) -> list[Bounds]:
    kind, edges = building_of(*np.array(area.tiles(PLOT), float).T)
    return [Bounds(*box) for box in np.transpose(edges)[kind != _GARDEN].tolist() if area.meets(Bounds(*box))]


def solid_at(x: Array, y: Array) -> Solid:
    column, row = np.floor(x / PLOT), np.floor(y / PLOT)
    kind, (west, south, east, north) = building_of(column, row)
    built = (kind != _GARDEN) & (x > west) & (x < east) & (y > south) & (y < north)
    eaves = ground_at((west + east) / 2, (south + north) / 2) + 4 + 10 * lattice(column, row, 44)
    pitch = np.select([kind == _GABLED, kind == _GLASS], [0.7, 0.2], 0.0)
    roof = eaves + pitch * np.minimum(y - south, north - y) - ground_at(x, y)
    across = y - row * PLOT
    car = (np.abs(across - 1.4) < 0.9) & (x % 6 < 4.2) & (lattice(np.floor(x / 6), row, 45) < 0.6)
    return Solid(
        np.select([built, car], [roof, 1.45 - 0.3 * (across - 1.4) ** 2 - 0.08 * (x % 6 - 2.1) ** 2], 0.0),
        np.select([built, car], [BUILDING, OTHER], GROUND),
        np.select([built, across < STREET], [0.15 + 0.3 * lattice(column, row, 46), _ASPHALT], _GRASS),
        built & (kind == _GLASS),
    )


def tree_of(column: Array, row: Array) -> tuple[Array, Array, Array, Array]:
    """The x, y, radius and height of the tree in each square of a grid; the radius is 0 without one."""
    x, y = (
        (place + 0.5) * _TREE_SPACING + 2 * lattice(column, row, salt) - 1
        for place, salt in ((column, 47), (row, 48))
    )
    line = row % (PLOT // _TREE_SPACING)
    in_garden = (building_of(np.floor(x / PLOT), np.floor(y / PLOT))[0] == _GARDEN) & (line > 0)
    by_street = (line == 0) & (x > _ROAD.east + 5) & (lattice(column, row, 49) < 0.6)
    size = lattice(column, row, 50)
    return x, y + by_street * 4.5, (in_garden | by_street) * (3 + 2.5 * size), 10 + 9 * size


def trees_in(area: Bounds) -> Array:
    """The stems of the trees in an area, as rows of x and y."""
    x, y, radius, _ = tree_of(*np.array(area.tiles(_TREE_SPACING), float).T)
    return np.column_stack([x, y])[(radius > 0) & (x < area.east) & (y < area.north)]


def crown_at(x: Array, y: Array) -> tuple[Array, Array]:
    """The top and the bottom of the highest crown, above the ground; NaN without one."""
    top, bottom = np.full(len(x), np.nan), np.full(len(x), np.nan)
    for east, north in np.ndindex(2, 2):
        column, row = np.floor(x / _TREE_SPACING - 0.5) + east, np.floor(y / _TREE_SPACING - 0.7) + north
        stem_x, stem_y, radius, height = tree_of(column, row)
        room = radius**2 - (x - stem_x) ** 2 - (y - stem_y) ** 2
        bulge = 0.35 * height * np.sqrt(np.where(room > 0, room, np.nan)) / np.maximum(radius, 1)
        higher = 0.65 * height + bulge > np.nan_to_num(top)
        top[higher], bottom[higher] = (0.65 * height + bulge)[higher], (0.6 * height - bulge / 2)[higher]
    return top + 0.4 * patches(x, y, 1.5, 51), bottom


def under_crown(x: Array, y: Array) -> Array:
    """Whether a crown is the highest thing at each position."""
    return crown_at(x, y)[0] > solid_at(x, y).height


def leaves_at(x: Array, y: Array) -> Array:
    """The reflectance of the leaves at each position."""
    return _LEAVES * (1 + 0.3 * patches(x, y, 12, 52))


def wire_at(y: Array) -> Array:
    """The height of the wire over every second street, where a footprint meets it; else NaN."""
    return np.where(np.abs(y % (2 * PLOT) - PLOT - 3.2) < 0.12, 6.0, np.nan)
