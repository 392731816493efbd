import numpy as np
import pytest

from lakeshore.kernels.surfaces import (
    LineTest,
    Samples,
    count_by_height,
    lowest_of_groups,
    on_lines,
    samples_of,
    scatter_about_planes,
)

SIDE, METRE = 9, 100_000


def random_samples(side, seed=0):
    return Samples(*np.random.default_rng(seed).random((3, side, side), np.float32))


def test_counts_and_ends_equal_a_search_of_each_cell():
    random = np.random.default_rng(0)
    x, y, z = random.integers(SIDE * METRE, size=(3, 300), dtype=np.int32)
    heights, last = (z / METRE - 4).astype(np.float32), random.random(300) < 0.5
    counts, lowest, highest = count_by_height(x, y, z, heights, last, METRE, SIDE, 0.3, 2.0)
    tops = samples_of(highest, x, y, z, METRE)
    for row, column in np.ndindex(SIDE, SIDE):
        inside = np.flatnonzero((x // METRE == column) & (y // METRE == SIDE - 1 - row))
        above = heights[inside]
        expected = [len(inside), sum(above > 0.3), sum(above > 2), sum((above > 2) & ~last[inside])]
        assert counts[row, column].tolist() == expected
        ends = inside[np.argsort(z[inside])][[0, -1]].tolist() if len(inside) else [-1, -1]
        assert [lowest[row, column], highest[row, column]] == ends
        if len(inside):
            place = x[ends[1]] % METRE, y[ends[1]] % METRE, z[ends[1]]
            assert [axis[row, column] * METRE for axis in tops] == pytest.approx(place, abs=1)


def test_the_lowest_of_groups_ignores_missing_values():
    values = np.array([3, np.nan, 1, 2, np.nan], np.float32)
    assert lowest_of_groups(np.array([0, 0, 2, 0, 3], np.int32), values, 4).tolist() == [2, np.inf, 1, np.inf]


@pytest.mark.parametrize(("missing", "radius"), [(0, 1), (4, 2)])
def test_the_scatter_is_that_of_least_squares_in_the_smallest_window(missing, radius):
    x, y, z = samples = random_samples(5)
    z[1:4, 1:4].flat[:missing] = np.nan
    down, across = np.mgrid[:5, :5]
    near = np.isfinite(z) & (np.maximum(abs(down - 2), abs(across - 2)) <= radius)
    terms = np.column_stack([(x + across)[near], (y - down)[near], np.ones(near.sum())])
    (east, north, _), (squares,), *_ = np.linalg.lstsq(terms, z[near])
    expected = np.sqrt(squares / (near.sum() - 3) / (1 + east**2 + north**2))
    assert scatter_about_planes(samples, 2)[2, 2] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("bearing", [0, 25, 45, 80, 130])
def test_a_wire_is_found_among_scattered_echoes(bearing):
    samples, along = random_samples(41), np.arange(-19, 19, 0.3)
    samples.z[:] *= 20
    east, north = 20.4 + along * np.sin(np.radians(bearing)), 20.6 + along * np.cos(np.radians(bearing))
    wire = np.zeros((41, 41), bool)
    wire[cells := (40 - north.astype(int), east.astype(int))] = True
    samples.x[cells], samples.y[cells], samples.z[cells] = east % 1, north % 1, 15 + 0.1 * along
    found = on_lines(samples, np.ones((41, 41), bool), LineTest(3, 7, 6, 0.3, 0.2, 0.3))
    assert found[8:-8, 8:-8][wire[8:-8, 8:-8]].all() and found[~wire].mean() < 0.01
