"""The kernels of the terrain, each against a slow and obvious version."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from lakeshore.kernels import morphology
from lakeshore.kernels.candidates import best_in_cells, coarser, on_grid, pick_candidates
from lakeshore.kernels.filling import along_lines, at_centres, doubled, fill, lowest_within, sample
from lakeshore.kernels.pits import pits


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
    surface = np.tile(np.float32([0, 0, 3, 3, 4, 5, 4.5, 4]), (3, 1))
    half = np.full_like(surface, 0.5)
    heights, slopes = at_centres(surface, half, half, surface, 2.0)
    assert slopes[1].tolist() == [0, 0, 0, 0, 0.5, 0, 0.25, 0]
    assert (heights - surface)[1].tolist() == [0, 0, 0, 0, -0.25, 0, 0.125, 0]


def test_doubling_is_bilinear():
    surface = holed(0, empty=0)
    expected = ndimage.zoom(surface, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(doubled(surface), expected, atol=1e-6)


def test_the_lowest_value_travels_one_passable_cell_a_step():
    expected = values = holed(3, empty=0.95)
    passable = holed(4, empty=0) < 0.6
    for _ in range(4):
        expected = np.where(passable, morphology.lowest_around(expected, 1), expected)
    assert 0.1 < np.isnan(expected).mean() < 0.9
    np.testing.assert_array_equal(lowest_within(values, passable, 4), expected)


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
    for cell, i in np.ndenumerate(best_in_cells(x, y, z, labelled, 0, 10, 5)):
        assert (z[i], x[i], y[i]) == best[cell]


def test_a_coarser_cell_keeps_its_lowest_candidate_and_where_that_lies():
    x, y, z = np.int32([[13, 38, 22], [31, 14, 27], [90, 70, 20]])
    none, noise = np.zeros(3, bool), np.array([False, False, True])
    fine = on_grid(best_in_cells(x, y, z, none, 0, 10, 4), x, y, z, none, noise, 0, 10, 10)
    whole = coarser(coarser(fine))
    assert [float(values[0, 0]) for values in whole[:3]] == pytest.approx([7, 1.8, -0.6])


def test_a_pit_is_a_few_low_cells_among_others():
    surface = np.zeros((9, 40), np.float32)
    surface[4, 4] = surface[:, 14] = surface[4, 32] = -5
    surface[:, 25:][surface[:, 25:] == 0] = np.nan
    assert np.argwhere(pits(surface, 3, 1.5, 8)).tolist() == [[4, 4]]
