import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from lakeshore.kernels.passes import find_passes, match_passes, patch_bins
from tests.kernels.strategies import coordinates, generators

BLOCK = 1_000_000


@given(generators, st.integers(1, 80))
def test_a_pass_is_a_chain_of_points_close_in_time(random, count):
    x, y = coordinates(random, count, 2 * BLOCK), coordinates(random, count, BLOCK)
    ids, time = random.integers(0, 2, count, np.uint16), random.integers(1, 70, count).astype(float)
    block = x // BLOCK
    linked = (block == block[:, None]) & (ids == ids[:, None]) & (np.abs(time - time[:, None]) <= 5)
    _, expected = connected_components(linked)

    labels, blocks, sources, first, last = find_passes(x, y, ids, time, BLOCK, 2, 1, 5.0)

    np.testing.assert_array_equal(labels == labels[:, None], expected == expected[:, None])
    assert blocks.tolist() == sorted(blocks)
    for number in range(len(blocks)):
        members = labels == number
        assert (blocks[number], sources[number]) == (block[members][0], ids[members][0])
        assert (first[number], last[number]) == (time[members].min(), time[members].max())


@given(generators)
def test_a_match_is_the_nearest_pass_of_the_same_strip(random):
    def passes(count):
        first = random.permutation(40)[:count].astype(float)
        return random.integers(0, 2, count, np.int32), first, first + random.integers(0, 4, count)

    ids, first, last = passes(15)
    other_ids, other_first, other_last = other = passes(20)
    other_blocks, blocks = np.sort(random.integers(0, 3, 20)), random.integers(-1, 3, 15)

    found = match_passes(blocks, ids, first, last, np.searchsorted(other_blocks, np.arange(4)), *other, 5.0)

    for i in range(15):
        apart = np.maximum.reduce([other_first - last[i], first[i] - other_last, np.zeros(20)])
        candidates = np.flatnonzero((other_blocks == blocks[i]) & (other_ids == ids[i]) & (apart <= 5))
        assert found[i] == min(candidates, key=lambda j: (apart[j], other_first[j]), default=-1)


@given(generators, st.sampled_from([1, 2, 3, 4, 10, 50]))
def test_bins_match_integer_division(random, cells):
    x, y = (
        np.maximum(coordinates(random, 200, 160 * BLOCK) - random.integers(0, 2, 200, np.int32), 0)
        for _ in "xy"
    )
    labels = random.integers(0, 5, 200, np.int32)
    expected = (labels * cells + y % BLOCK * cells // BLOCK) * cells + x % BLOCK * cells // BLOCK
    np.testing.assert_array_equal(patch_bins(x, y, labels, BLOCK, cells), expected)
