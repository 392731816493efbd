from collections import defaultdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.partitioning import extremes, group_by_tile, take, take_positions
from tests.kernels.strategies import coordinates, generators


@given(generators, st.integers(0, 50), st.sampled_from([20, 30, 50]), st.sampled_from([0, 10, 20]))
def test_points_reach_every_tile_whose_halo_holds_them(random, count, size, halo):
    x, y = (coordinates(random, count, 80, np.int64) - 40 for _ in "xy")
    expected = defaultdict(list)
    for i, column, row in np.ndindex(count, 12, 12):
        west, south = (column - 6) * size - halo, (row - 6) * size - halo
        if west <= x[i] < west + size + 2 * halo and south <= y[i] < south + size + 2 * halo:
            expected[column - 6, row - 6].append(i)

    assert {tile: members.tolist() for tile, members in group_by_tile(x, y, size, halo)} == expected


@given(generators, st.integers(1, 6))
def test_taking_matches_indexing(random, count):
    x, y = (coordinates(random, 20, 40, np.int64) + 90 for _ in "xy")
    members = random.integers(0, 20, count, np.int32)
    east, north, inside = take_positions(x, y, members, 100, 100, 20, 10)
    assert (east.tolist(), north.tolist()) == ((x[members] - 90).tolist(), (y[members] - 90).tolist())
    assert inside == any(100 <= x[i] < 120 and 100 <= y[i] < 120 for i in members)
    assert take(x, members).tolist() == x[members].tolist()
    assert extremes(x, y) == (x.min(), y.min(), x.max(), y.max())
