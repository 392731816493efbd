"""Gaussian pyramids and means of squares, against SciPy and NumPy."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

from lakeshore.kernels.coarsening import mean_of_squares
from lakeshore.kernels.filling import doubled
from lakeshore.kernels.pyramids import add_quadratic, halved, smoothed


@pytest.fixture(params=[(2, 2), (6, 10)])
def values(request):
    return np.random.default_rng(0).random(request.param, np.float32)


def test_smoothing_is_the_binomial_filter(values):
    weights = np.array([1, 4, 6, 4, 1]) / 16
    expected = ndimage.convolve(values, np.outer(weights, weights), mode="nearest")
    np.testing.assert_allclose(smoothed(values), expected, rtol=1e-5)


def test_halving_averages_and_doubling_interpolates(values):
    np.testing.assert_allclose(halved(values), values.reshape(len(values) // 2, 2, -1, 2).mean((1, 3)), 1e-5)
    expected = ndimage.zoom(values, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(doubled(values), expected, rtol=1e-5)


def test_a_term_adds_its_line_and_its_limited_square(values):
    total, z = np.ones_like(values), (values - 0.5) / 0.1
    add_quadratic(total, values, np.array([0.5, 0.1, 2, -3], np.float32), 4.0)
    np.testing.assert_allclose(total, 1 + 2 * z - 3 * np.minimum(z**2, 4), atol=1e-4)


def test_the_mean_of_a_square_leaves_out_nan():
    bands = np.random.default_rng(0).random((2, 6, 9), np.float32)
    bands[:, :4, :4] = np.nan
    with warnings.catch_warnings(action="ignore"):
        expected = np.nanmean(bands.reshape(2, 2, 3, 3, 3), axis=(2, 4))
    np.testing.assert_allclose(mean_of_squares(bands, 3), expected, rtol=1e-6)
