import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from lakeshore.kernels.hulls import convex_hulls, fill_hulls
from tests.kernels.strategies import coordinates, generators


def slow_corners(points):
    points = np.unique(points, axis=0)
    if len(points) > 2 and np.linalg.matrix_rank(points - points[0]) == 2:
        return points[ConvexHull(points).vertices]
    return np.unique(points[[0, -1]], axis=0) if len(points) else points


@given(generators, st.lists(st.integers(0, 25), min_size=1, max_size=4))
def test_hulls_match_qhull(random, sizes):
    x, y = (coordinates(random, sum(sizes), 80, np.int64) for _ in "xy")
    points, starts = np.column_stack([x, y]), np.cumsum([0, *sizes])

    corners, corner_starts = convex_hulls(x, y, starts)

    for group in range(len(sizes)):
        found = points[corners[corner_starts[group] : corner_starts[group + 1]]].tolist()
        expected = slow_corners(points[starts[group] : starts[group + 1]]).tolist()
        turn = expected.index(min(expected)) if expected else 0
        assert found == expected[turn:] + expected[:turn]


@given(generators, st.integers(1, 7))
def test_a_cell_is_covered_when_its_centre_is_on_no_edges_outer_side(random, count):
    x, y = (coordinates(random, count, 200, np.int64) - 50 for _ in "xy")
    corners, starts = convex_hulls(x, y, np.array([0, count]))
    x, y = x[corners], y[corners]
    cy, cx = np.mgrid[5:100:10, 5:120:10]
    expected = (cx >= x.min()) & (cx <= x.max()) & (cy >= y.min()) & (cy <= y.max())
    for x0, y0, x1, y1 in zip(x, y, np.roll(x, -1), np.roll(y, -1), strict=True):
        expected &= (x1 - x0) * (cy - y0) >= (y1 - y0) * (cx - x0)

    covered = np.zeros(cx.shape, bool)
    fill_hulls(x, y, starts, 10, covered)

    np.testing.assert_array_equal(covered, expected)
