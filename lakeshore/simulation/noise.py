"""Random fields that are functions of position, so that a scene needs no memory however long it is."""

import numpy as np

from lakeshore.kernels.compiling import Array


def lattice(column: Array, row: Array, salt: int) -> Array:
    """A repeatable random number from 0 to 1 for each pair of whole numbers. `salt` is the seed."""
    mixed = (
        column.astype(np.int64) * 73_856_093 + row.astype(np.int64) * 19_349_663 + salt * 83_492_791
    ).view(np.uint64)
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(40)) / float(1 << 24)


def patches(x: Array, y: Array, size: float, salt: int) -> Array:
    """A smooth field from -1 to 1, with features about `size` metres across."""
    column, row = np.floor(x / size), np.floor(y / size)
    u, v = (part * part * (3 - 2 * part) for part in (x / size - column, y / size - row))
    south = lattice(column, row, salt) * (1 - u) + lattice(column + 1, row, salt) * u
    north = lattice(column, row + 1, salt) * (1 - u) + lattice(column + 1, row + 1, salt) * u
    return 2 * (south * (1 - v) + north * v) - 1


def discs(
    x: Array, y: Array, spacing: float, radius: tuple[float, float], salt: int
) -> tuple[Array, Array, Array]:
    """Place a random disc in each square of `spacing`.

    Returns each position's distance from the centre of its square's disc in radii, and that centre's x and y.
    """
    column, row = np.floor(x / spacing), np.floor(y / spacing)
    size = radius[0] + (radius[1] - radius[0]) * lattice(column, row, salt)
    centre_x = column * spacing + size + (spacing - 2 * size) * lattice(column, row, salt + 1)
    centre_y = row * spacing + size + (spacing - 2 * size) * lattice(column, row, salt + 2)
    return np.hypot(x - centre_x, y - centre_y) / size, centre_x, centre_y
