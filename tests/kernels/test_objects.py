"""The kernels of the segments, each against a slow and obvious version."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from rasterio import Affine
from rasterio.features import shapes
from scipy import ndimage
from skimage.morphology import thin as their_thin

from lakeshore.kernels import tops
from lakeshore.kernels.binning import mean_and_deviation, moment_sums
from lakeshore.kernels.outlines import outline_components, points_as_wkb
from lakeshore.kernels.regions import (
    EAST,
    MEMBER,
    SOUTH,
    label_components,
    totals,
    without_small,
)
from lakeshore.kernels.thinning import thin


@pytest.mark.parametrize("rounds", [1, 2, 5])
def test_thinning_agrees_with_scikit_image(rounds):
    marked = ndimage.gaussian_filter(np.random.default_rng(rounds).normal(size=(90, 70)), rounds / 2) > 0
    np.testing.assert_array_equal(thin(marked, rounds), their_thin(marked, rounds))


@pytest.mark.parametrize("seed", range(4))
def test_components_are_those_of_a_grid_with_the_links_drawn_in(seed):
    member, east, south = np.random.default_rng(seed).random((3, 25, 30)) < 0.8
    drawn = np.zeros((50, 60), bool)
    drawn[::2, ::2], drawn[::2, 1::2], drawn[1::2, ::2] = member, member & east, member & south
    expected = ndimage.label(drawn)[0][::2, ::2]
    labels, firsts = label_components((member * MEMBER + east * EAST + south * SOUTH).astype(np.uint8))
    np.testing.assert_array_equal(labels, expected)
    np.testing.assert_array_equal(firsts, np.unique(expected, return_index=True)[1][1:])


def test_small_patches_go_and_a_corner_does_not_join_them():
    marked = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], bool)
    assert without_small(marked, 3).astype(int).tolist() == [[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 0]]


def test_totals_are_sums_or_maxima():
    values, labels = np.array([5, -2, -3, 7]), np.array([0, 1, 1, 2])
    assert totals("height", values, labels, 2).tolist() == [-5, 7]
    assert totals("max_height", values, labels, 2).tolist() == [-2, 7]


@pytest.mark.parametrize("scale", [0.001, 1, 60_000])
def test_moments_give_numpys_mean_and_deviation_at_any_scale(scale):
    values = (np.random.default_rng(0).normal(1, 0.2, 3000) * scale).astype(np.float32)
    values[::7], bins = np.nan, np.arange(3000, dtype=np.int32) % 3
    mean, deviation = mean_and_deviation(*moment_sums(bins, values, 4).T)
    np.testing.assert_allclose(mean[:3], np.nanmean(values.reshape(-1, 3), axis=0, dtype=float), rtol=1e-4)
    np.testing.assert_allclose(
        deviation[:3], np.nanstd(values.reshape(-1, 3), axis=0, dtype=float), rtol=1e-4
    )
    assert np.isnan([mean[3], deviation[3]]).all()


def test_scatter_is_that_of_a_least_squares_plane():
    random = np.random.default_rng(0)
    x, y = random.integers(0, 2500, (2, 200)) / 1000
    z = (900 + 0.5 * x - 0.3 * y + random.normal(0, 0.1, 200)).round(3)
    heights = random.random(200).astype(np.float32)
    steps = (np.rint(values * 1e5).astype(np.int32) for values in (x, y, z))
    moments = tops.top_moments(*steps, heights, np.full((5, 5), 0.2, np.float32), 50_000, 100_000)
    found = tops.plane_scatter(*moments, 0.5)
    for row, column in np.ndindex(3, 3):
        near = (heights > 0.2) & (abs(x // 0.5 - column - 1) <= 1) & (abs(3 - y // 0.5 - row) <= 1)
        (_, p, q), (squares,), *_ = np.linalg.lstsq(np.column_stack([x * 0 + 1, x, y])[near], z[near])
        assert found[row + 1, column + 1] == pytest.approx(
            (squares / (near.sum() - 3) / (1 + p * p + q * q)) ** 0.5, rel=1e-4
        )


def test_means_at_a_level_stop_at_a_step():
    random = np.random.default_rng(0)
    heights, values = (
        random.uniform(0, 4, (9, 30)).astype(np.float32),
        random.integers(0, 999, (2, 9, 30), np.int32),
    )
    heights[4, 5] = np.nan
    expected = values.copy()
    for row, column in np.argwhere(np.isfinite(heights[2:-2, 2:-2])):
        near = abs(heights[row : row + 5, column : column + 5] - heights[row + 2, column + 2]) < 1
        expected[:, row + 2, column + 2] = values[:, row : row + 5, column : column + 5][:, near].mean(axis=1)
    np.testing.assert_array_equal(tops.mean_at_level(heights, values, 2, 1.0), expected)


@pytest.mark.parametrize("share", [0, 0.5, 0.75, 0.9, 1])
def test_outlines_are_those_that_gdal_traces(share):
    member, east, south = np.random.default_rng(0).random((3, 30, 40)) < [[[share]], [[0.9]], [[0.9]]]
    labels, firsts = label_components((member * MEMBER + east * EAST + south * SOUTH).astype(np.uint8))
    content, ends = outline_components(labels, 500, 80, 0.5)
    written = [content[begin:end].tobytes() for begin, end in pairwise(ends)]
    found = shapely.from_wkb(np.array(written, object))
    assert shapely.to_wkb(shapely.normalize(found)).tolist() == written
    assert len(found) == len(firsts)
    assert shapely.is_valid(found).all()
    for outline, label in shapes(labels, labels > 0, transform=Affine(0.5, 0, 500, 0, -0.5, 80)):
        assert found[int(label) - 1].equals(shapely.make_valid(shapely.geometry.shape(outline)))


def test_points_are_written_as_shapely_writes_them():
    x, y = np.array([[0.25, -5e6, 0], [1e-3, 7.5, 0]])
    assert points_as_wkb(x, y).tolist() == shapely.to_wkb(shapely.points(x, y), byte_order=1).tolist()
