"""The kernels of the terrain, each against a slow and obvious version."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from lakeshore.kernels import morphology
from lakeshore.kernels.filling import along_lines, fill, gentler_slopes, sample
from lakeshore.kernels.ground import candidates_on_grid, low_outliers, pick_candidates, spread_ground


def holed(seed, shape=(23, 31), empty=0.4):
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < empty, np.nan, random.random(shape)).astype(np.float32)


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 40])
def test_windows_agree_with_scipy(radius):
    values, size = holed(radius), 2 * radius + 1
    for extreme, sign in ((morphology.lowest_around, 1), (morphology.highest_around, -1)):
        least = ndimage.minimum_filter(np.nan_to_num(sign * values, nan=9), size, mode="constant", cval=9)
        np.testing.assert_array_equal(extreme(values, radius), sign * np.where(least == 9, np.nan, least))
    marked = values > 0.9
    count = ndimage.convolve(marked.astype(int), np.ones((size, size), int), mode="constant")
    np.testing.assert_array_equal(morphology.sum_around(marked, radius), count)
    np.testing.assert_array_equal(morphology.any_around(marked, radius), count > 0)


def test_filling_keeps_a_plane_and_every_given_value():
    row, column = np.mgrid[:60, :70]
    plane = (100 + 0.2 * row - 0.1 * column).astype(np.float32)
    given = plane.copy()
    given[10:40, 15:50] = given[50, 3:60] = np.nan
    filled = fill(given, 40, 8)
    np.testing.assert_allclose(filled, plane, atol=1e-3)
    np.testing.assert_array_equal(filled[~np.isnan(given)], plane[~np.isnan(given)])


def test_a_line_reaches_no_further_than_it_may():
    given = np.float32([[1, *[np.nan] * 3, 5, *[np.nan] * 4]])
    np.testing.assert_array_equal(along_lines(given, 3), [[1, 2, 3, 4, 5, 5, 5, 5, np.nan]])


def test_a_step_has_no_slope_and_a_ramp_has():
    _, across = gentler_slopes(np.float32([[0, 0, 3, 3, 4, 5, 4.5, 4]]))
    assert across.tolist() == [[0, 0, 0, 0, 1, 0, -0.5, 0]]


def test_sampling_is_bilinear():
    surface, (x, y) = holed(0, empty=0), np.random.default_rng(1).integers(0, 2000, (2, 300), np.int32)
    reference = RegularGridInterpolator([np.arange(side) * 100 + 50 for side in surface.shape], surface)
    np.testing.assert_allclose(sample(surface, x, y, 100, 200), reference((y + 200, x + 200)), atol=1e-5)


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_the_best_point_of_each_cell(share):
    random = np.random.default_rng(2)
    (x, y), z = random.integers(-40, 60, (2, 3000)), random.integers(-3, 3, 3000, np.int32)
    labelled, wanted, best = random.random(3000) < share, random.random(3000) < 0.8, {}
    for i in np.flatnonzero(wanted):
        rank = (0, (x[i] % 10 - 5) ** 2 + (y[i] % 10 - 5) ** 2) if labelled[i] else (1, z[i])
        best.setdefault((y[i] // 10, x[i] // 10), []).append((*rank, z[i], x[i], y[i]))
    best = {cell: min(ranked)[2:] for cell, ranked in best.items()}
    found = pick_candidates(x, y, z, labelled, wanted, 10)
    assert sorted(zip(z[found], x[found], y[found], strict=True)) == sorted(best.values())
    x, y, z, labelled = (values[wanted] for values in (x, y, z, labelled))
    for cell, i in np.ndenumerate(candidates_on_grid(x, y, z, labelled, 10, 5)):
        assert (z[i], x[i], y[i]) == best[cell]


def test_a_pit_is_a_lone_low_cell_among_others():
    surface = np.zeros((9, 30), np.float32)
    surface[4, 4] = surface[3:6, 14] = surface[4, 27] = -5
    surface[:, 22:][surface[:, 22:] == 0] = np.nan
    assert np.argwhere(low_outliers(surface, 3, 1.5)).tolist() == [[4, 4]]


def test_ground_spreads_one_cell_a_round():
    surface = holed(3, empty=0.1)
    expected = seeds = surface < 0.05
    for _ in range(3):
        levels = np.pad(np.where(expected, surface, np.nan), 1, constant_values=np.nan)
        near = [abs(levels[r : r + 23, c : c + 31] - surface) <= 0.2 for r, c in np.ndindex(3, 3)]
        expected = np.any(near, axis=0)
    assert seeds.sum() < expected.sum() < surface.size / 2
    np.testing.assert_array_equal(spread_ground(surface, seeds, 0.2, 3), expected)
