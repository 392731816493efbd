"""Moving windows, distances and selections, each against SciPy or NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from lakeshore.kernels import morphology
from lakeshore.kernels.distances import distance_to
from lakeshore.kernels.means import filled, mean_around, ratio_around, share_around
from lakeshore.kernels.selection import either, look_up_points, only
from tests.kernels.strategies import generators

shapes, radii = st.tuples(st.integers(1, 30), st.integers(1, 30)), st.sampled_from([0, 1, 2, 5, 8, 12])


def windows(values, radius, beyond):
    padded = np.pad(values, radius, constant_values=beyond)
    return np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 2).reshape(*values.shape, -1)


@given(generators, shapes, radii)
def test_extremes_ignore_missing_values_and_the_outside(random, shape, radius):
    values = np.where(random.random(shape) < 0.5, random.normal(size=shape), np.nan).astype(np.float32)
    around = windows(values, radius, np.nan)
    np.testing.assert_array_equal(morphology.lowest_around(values, radius), np.fmin.reduce(around, -1))
    np.testing.assert_array_equal(morphology.highest_around(values, radius), np.fmax.reduce(around, -1))


@given(generators, shapes, radii, st.sampled_from([0.02, 0.98]))
def test_marks_are_counted_dilated_and_eroded(random, shape, radius, share):
    marked = random.random(shape) < share
    np.testing.assert_array_equal(morphology.sum_around(marked, radius), windows(marked, radius, 0).sum(-1))
    np.testing.assert_array_equal(morphology.any_around(marked, radius), windows(marked, radius, 0).any(-1))
    np.testing.assert_array_equal(morphology.all_around(marked, radius), windows(marked, radius, 1).all(-1))


@given(generators, shapes, radii)
def test_sums_and_means_of_numbers(random, shape, radius):
    counts = random.integers(2**16, size=shape, dtype=np.uint16)
    np.testing.assert_array_equal(morphology.sum_around(counts, radius), windows(counts, radius, 0).sum(-1))
    np.testing.assert_allclose(share_around(counts, radius), windows(counts, radius, 0).mean(-1), rtol=1e-6)
    known = random.random(shape) < 0.2
    expected = (
        np.ma.masked_invalid(windows(values := only(counts, known), radius, np.nan)).mean(-1).filled(np.nan)
    )
    np.testing.assert_allclose(mean_around(values, radius), expected, rtol=1e-5)
    np.testing.assert_allclose(ratio_around(counts * known, known, radius), expected, rtol=1e-5)
    np.testing.assert_allclose(filled(values, radius), np.where(known, counts, expected), rtol=1e-5)


def test_a_closing_fills_narrow_gaps_alone():
    row = np.array([[1, 0, 0, 1, 0, 0, 0, 1]], bool)
    assert morphology.with_gaps_closed(row, 1).astype(int).tolist() == [[1, 1, 1, 1, 0, 0, 0, 1]]


@given(generators, shapes, st.integers(1, 40), st.sampled_from([0, 0.01, 0.3]))
def test_distances_equal_scipys_up_to_the_limit(random, shape, farthest, share):
    marked = random.random(shape) < share
    expected = ndimage.distance_transform_edt(~marked) if marked.any() else np.full(shape, np.inf)
    np.testing.assert_array_equal(
        distance_to(marked, farthest), np.fmin(expected, farthest).astype(np.float32)
    )


@given(generators, st.integers(1, 40), st.integers(0, 9), st.sampled_from([0.001, 0.1]))
def test_distances_in_wide_rows_leave_out_the_margin(random, farthest, margin, share):
    marked = random.random((20, 300)) < share
    marked[0, 0] = True
    expected = np.fmin(ndimage.distance_transform_edt(~marked), farthest).astype(np.float32)
    np.testing.assert_array_equal(
        distance_to(marked, farthest, margin), expected[margin : 20 - margin, margin : 300 - margin]
    )


def test_selections_equal_numpys():
    random = np.random.default_rng(0)
    (values, others), marked = random.random((2, 9, 14), np.float32)[..., ::2], random.random((7, 9)).T < 0.5
    np.testing.assert_array_equal(only(values, marked), np.where(marked, values, np.nan))
    np.testing.assert_array_equal(either(marked, values, others), np.where(marked, values, others))
    assert look_up_points(np.array([4, 5]), np.array([1, -1, 0]), 9).tolist() == [5, 9, 4]
    assert look_up_points(np.array([]), np.array([-1]), 9).tolist() == [9]
    with pytest.raises(ValueError, match="do not fit"):
        only(values[1:], marked)


@given(generators, shapes, st.integers(1, 5), st.sampled_from([bool, np.uint16, np.float32, np.int64]))
def test_an_enlarged_cell_is_repeated_as_a_square(random, shape, times, dtype):
    values = random.integers(3, size=shape).astype(dtype)[::-1]
    expected = values.repeat(times, axis=0).repeat(times, axis=1)
    np.testing.assert_array_equal(morphology.enlarged(values, times), expected, strict=True)
