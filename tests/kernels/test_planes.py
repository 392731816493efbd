import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.planes import moving_planes
from tests.kernels.strategies import as_patches, block_links, coordinates, generators

BLOCK, CELL, RADIUS, DAMPING = 1000, 100, 250, 2.0


def slow_plane(x, y, z, centre_x, centre_y):
    distance = (x - centre_x) ** 2 + (y - centre_y) ** 2
    order = np.lexsort((z, y, x, x // CELL, y // CELL, distance))
    near = order[distance[order] < RADIUS**2][:8]
    if len(near) < 4:
        return np.nan, np.nan
    design = np.column_stack([np.ones(len(near)), x[near] - centre_x, y[near] - centre_y])
    ridge = np.sqrt(len(near)) * DAMPING * np.eye(3)[1:]
    plane = np.linalg.lstsq(np.vstack([design, ridge]), np.append(z[near], [0, 0]))[0]
    return np.clip(plane[0], z[near].min(), z[near].max()), np.std(z[near] - design @ plane)


def fit(x, y, z, wanted):
    labels = (y // BLOCK * 2 + x // BLOCK).astype(np.int32)
    return moving_planes(x, y, z, labels, block_links(2, 2), wanted, BLOCK, RADIUS, 4, DAMPING)


@given(generators, st.sampled_from([0, 5, 100, 400, 3000]))
def test_planes_match_least_squares_on_the_nearest_points(random, count):
    x, y, z = (
        coordinates(random, count, 2 * BLOCK),
        coordinates(random, count, 2 * BLOCK),
        coordinates(random, count, 400),
    )
    wanted = random.random((20, 20)) < 0.4
    expected = np.full((2, 20, 20), np.nan)
    for row, column in np.argwhere(wanted):
        expected[:, row, column] = slow_plane(x, y, z, (column + 0.5) * CELL, (row + 0.5) * CELL)

    for found, slow in zip(fit(x, y, z, as_patches(wanted, 10)), expected, strict=True):
        np.testing.assert_allclose(found, as_patches(slow, 10), atol=1e-3)


def test_a_block_of_an_odd_number_of_cells_is_refused():
    with pytest.raises(ValueError, match="even number of cells"):
        fit(*np.zeros((3, 1), np.int32), np.ones((4, 5, 5), bool))


def test_a_slope_is_not_rough():
    y, x = (values.ravel().astype(np.int32) for values in np.mgrid[0:2000:80, 0:2000:80])
    height, sigma = fit(x, y, x // 2 + y // 4, np.ones((4, 10, 10), bool))
    assert sigma.max() < 0.1
    np.testing.assert_allclose(height[0, 3, 5], 550 / 2 + 350 / 4, atol=0.1)
