import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from lakeshore.kernels.patches import window_cells, window_variance
from tests.kernels.strategies import as_patches, block_links, generators


@given(generators, st.sampled_from([1, 2, 5]))
def test_variance_matches_numpy_across_block_borders(random, cells):
    raster = random.normal(1e6, 3, (3 * cells, 4 * cells))
    raster[random.random(raster.shape) < 0.3] = np.nan
    wanted = random.random(raster.shape) < 0.8
    expected = np.full(raster.shape, np.nan)
    for row, column in np.argwhere(wanted & ~np.isnan(raster)):
        expected[row, column] = np.nanvar(raster[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2])

    found = window_variance(as_patches(raster, cells), block_links(3, 4), as_patches(wanted, cells))

    np.testing.assert_allclose(found, as_patches(expected, cells), atol=1e-8)


@given(generators, st.sampled_from([1, 2, 5]))
def test_the_cells_of_windows_are_a_dilation(random, cells):
    wanted = random.random((3 * cells, 4 * cells)) < 0.1
    wanted[cells : 2 * cells, :cells] = True  # a whole patch
    expected = ndimage.binary_dilation(wanted, np.ones((3, 3)))
    np.testing.assert_array_equal(
        window_cells(as_patches(wanted, cells), block_links(3, 4)), as_patches(expected, cells)
    )
