import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.coarsening import mean_by_area
from tests.kernels.strategies import generators


@given(generators, st.sampled_from([1, 2, 4, 5]), st.sampled_from([0, 0.5, 0.95]))
def test_the_mean_is_weighted_by_the_area_with_a_value(random, cells, missing):
    values = np.where(random.random((10, 10)) < missing, np.nan, random.random((10, 10))).astype(np.float32)
    fine = np.ma.masked_invalid(np.kron(values, np.ones((cells, cells)))).reshape(cells, 10, cells, 10)
    np.testing.assert_allclose(mean_by_area(values, cells), fine.mean(axis=(1, 3)).filled(np.nan), rtol=1e-6)
