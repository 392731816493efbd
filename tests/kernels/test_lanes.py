import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.lanes import all_less, if_less, lane, lanes, shifted_bits, spread, square_root

fours = st.lists(st.floats() | st.sampled_from([0.0, 1.0]), min_size=4, max_size=4).map(np.array)


@numba.njit
def each_operation(one, other):
    a, b = lanes(one[0], one[1], one[2], one[3]), lanes(other[0], other[1], other[2], other[3])
    results = (
        a + b,
        a - b,
        a * b,
        a / b,
        square_root(a),
        if_less(a, b, b, spread(7)),
        shifted_bits(a, 24, 5),
    )
    rows = np.empty((len(results), 4))
    for row, vector in enumerate(results):
        for place in range(4):
            rows[row, place] = lane(vector, place)
    return rows, all_less(a, b)


@given(fours, fours)
def test_lanes_give_what_numpy_gives(a, b):
    rows, less = each_operation(a, b)
    with np.errstate(all="ignore"):
        np.testing.assert_equal(rows[:-1], [a + b, a - b, a * b, a / b, np.sqrt(a), np.where(a < b, b, 7)])
    np.testing.assert_equal(rows[-1].view(np.uint64), a.view(np.uint64) << 24 | 5)
    assert less == (a < b).all()


def test_all_lanes_must_be_less():
    assert each_operation(np.zeros(4), np.ones(4))[1]
    assert not any(each_operation(row, np.ones(4))[1] for row in np.eye(4))
