import numpy as np
from hypothesis import given

from lakeshore.products.wetland.tuning.fitting import NEVER, assign_folds
from tests.kernels.strategies import generators
from tests.surveys import square


def test_each_class_is_spread_over_the_folds():
    codes = np.repeat([1, 2, 3], [10, 5, 1])
    folds = assign_folds([square(20 * i, 0) for i in range(16)], codes, 5, 0)
    assert np.bincount(folds[codes == 1]).tolist() == [2] * 5
    assert sorted(folds[codes == 2]) == [0, 1, 2, 3, 4]
    assert folds[codes == 3] == [NEVER]


@given(generators)
def test_plots_that_could_share_a_cell_are_held_out_together(random):
    shapes = [square(*corner) for corner in random.uniform(0, 120, (25, 2))]
    folds = assign_folds(shapes, random.integers(1, 4, 25), 5, 0)
    assert all(
        folds[i] == folds[j] for i in range(25) for j in range(i) if shapes[i].distance(shapes[j]) < 2.5
    )
