"""Filling and sampling surfaces, each against a loop over the cells or against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from lakeshore.kernels import filling
from lakeshore.kernels.candidates import Candidates
from tests.kernels.strategies import generators

shapes, shares = st.tuples(st.integers(1, 14), st.integers(1, 14)), st.sampled_from([0.05, 0.4, 0.9])


def with_gaps(random, shape, share):
    return np.where(random.random(shape) < share, random.random(shape), np.nan).astype(np.float32)


def first_value(surface, cell, step, reach):
    for count in range(1, reach + 1):
        at = tuple(np.add(cell, np.multiply(step, count)))
        if min(at) >= 0 and np.less(at, surface.shape).all() and not np.isnan(surface[at]):
            return [(count, surface[at])]
    return []


def interpolated(surface, cell, reach):
    values, weights = [], []
    for step in np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        match first_value(surface, cell, step, reach) + first_value(surface, cell, -step, reach):
            case [(ahead, one), (behind, other)]:
                values.append(np.interp(0, [-behind, ahead], [other, one]))
                weights.append(1 / (ahead * behind * (step @ step)))
            case [(away, value)]:
                values.append(value)
                weights.append(filling._ONE_SIDED / (away**2 * (step @ step)))
    return np.average(values, weights=weights) if values else np.nan


@given(generators, shapes, shares, st.integers(1, 9))
def test_gaps_take_the_weighted_mean_of_four_lines(random, shape, share, reach):
    surface = with_gaps(random, shape, share)
    expected = surface.copy()
    for cell in zip(*np.nonzero(np.isnan(surface)), strict=True):
        expected[cell] = interpolated(surface, cell, reach)
    np.testing.assert_allclose(filling.along_lines(surface, reach), expected, rtol=1e-6)


@given(generators, shapes, st.integers(0, 6))
def test_relaxing_equals_whole_rounds_one_after_the_other(random, shape, rounds):
    surface, free = with_gaps(random, shape, 0.95), random.random(shape) < 0.7
    expected = surface.copy()
    for _ in range(rounds):
        rim = np.pad(expected, 1, constant_values=np.nan)
        moved = (rim[:-2, 1:-1] + rim[2:, 1:-1] + rim[1:-1, :-2] + rim[1:-1, 2:] + expected) / 5
        expected = np.where(free & ~np.isnan(moved), moved, expected)
    np.testing.assert_allclose(filling.relax(surface, free, rounds), expected, atol=1e-6)


@given(generators, shapes, st.integers(0, 3))
def test_the_ground_enters_a_surface_with_its_heights_at_the_centres(random, shape, margin):
    surface, is_ground = random.random(shape, np.float32), random.random(shape) < 0.5
    inner = random.random((3, *shape), np.float32)
    z, east, north = (np.pad(raster, margin, constant_values=99) for raster in inner)
    cells = Candidates(z, east, north, np.zeros(z.shape, bool), 2.0)
    expected = np.where(is_ground, filling.at_centres(*inner, surface, 2.0)[0], surface)
    np.testing.assert_array_equal(filling.with_ground(surface, cells, is_ground), expected)


def test_heights_on_a_plane_move_to_the_plane_at_the_centres():
    east, north = np.random.default_rng(0).random((2, 6, 7), np.float32) * 2 - 1
    y, x = np.indices((6, 7), np.float32) * 2
    surface = 0.3 * x - 0.4 * y
    heights, slopes = filling.at_centres(0.3 * (x + east) - 0.4 * (y + north), east, north, surface, 2.0)
    np.testing.assert_allclose(heights[1:-1, 1:-1], surface[1:-1, 1:-1], atol=1e-5)
    np.testing.assert_allclose(slopes[1:-1, 1:-1], 0.5, atol=1e-5)


@given(generators, shapes, shares, st.integers(0, 8))
def test_the_lowest_value_spreads_one_passable_cell_in_each_step(random, shape, share, steps):
    values, passable = with_gaps(random, shape, share), random.random(shape) < 0.7
    expected = np.nan_to_num(values, nan=9)
    for _ in range(steps):
        expected = np.where(passable, ndimage.minimum_filter(expected, 3, mode="nearest"), expected)
    np.testing.assert_array_equal(
        np.nan_to_num(filling.lowest_within(values, passable, steps), nan=9), expected
    )


@given(generators, st.integers(1, 4), st.integers(0, 3))
def test_finer_cells_are_sampled_bilinearly_at_their_centres(random, times, margin):
    surface, shape = random.random((9, 12), np.float32), (4 * times, 7 * times)
    centres = (np.indices(shape) + 0.5 + margin) / times - 0.5
    expected = ndimage.map_coordinates(surface, centres, order=1, mode="nearest")
    np.testing.assert_allclose(filling.sample_cells(surface, shape, times, margin), expected, atol=1e-6)
