from itertools import pairwise

import numpy as np
from hypothesis import given

from lakeshore.kernels.beams import bin_planes, find_on_track
from tests.kernels.strategies import generators


def slow_position(strip, time, track, step, reach):
    rows = track[track[:, 0] == strip]
    for before, after in pairwise(rows):
        if before[1] <= time < after[1] <= before[1] + step:
            return before[2:] + (after[2:] - before[2:]) * (time - before[1]) / (after[1] - before[1]), True
    nearest = min(rows, key=lambda row: abs(row[1] - time), default=None)
    if nearest is None or not abs(nearest[1] - time) <= reach:
        return np.full(3, np.nan), False
    return nearest[2:], nearest[1] == time


@given(generators)
def test_positions_match_a_search_of_every_row(random):
    keys = np.unique(random.integers(0, (3, 40), (random.integers(0, 25), 2)), axis=0)
    track = np.column_stack([keys, random.normal(0, 100, (len(keys), 3))])
    strips, times = random.integers(0, 4, 60, np.uint16), random.integers(-20, 180, 60) / 4
    times[::20] = np.nan
    order = np.lexsort([times, strips]) if random.random() < 0.5 else np.arange(60)
    strips, times, xyz = strips[order], times[order], random.integers(-99, 99, (3, 60))
    ways, between = find_on_track(strips, times, tuple(xyz), 0.5, track, 5.0, 3.0)
    expected = [slow_position(strip, time, track, 5, 3) for strip, time in zip(strips, times, strict=True)]
    np.testing.assert_allclose((ways + xyz / 2).T, [position for position, _ in expected], atol=1e-4)
    assert between.tolist() == [inside for _, inside in expected]


@given(generators)
def test_planes_match_least_squares(random):
    bins = random.permutation(np.arange(60, dtype=np.int32) % 3)
    x, y = random.integers(0, 5000, (2, 60), np.int32) + bins * 5000
    z = (random.normal() * x + random.normal(0, 200, 60)).astype(np.int32)
    planes = bin_planes(bins, x, y, z, 4, 5000, 1)
    for mask, plane in zip((bins == number for number in range(3)), planes, strict=False):
        design = np.column_stack([x[mask], y[mask], np.ones(20)])
        solution = np.linalg.lstsq(design, z[mask])[0]
        narrowest = np.linalg.eigvalsh(np.cov(x[mask], y[mask], bias=True))[0] ** 0.5
        expected = [20, *solution[:2], (z[mask] - design @ solution).std(), narrowest]
        np.testing.assert_allclose(plane, expected, rtol=1e-6, atol=1e-9)
    assert not planes[3].any()
