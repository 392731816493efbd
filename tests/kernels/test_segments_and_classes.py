"""Multiresolution segmentation and ISODATA."""

import numpy as np
import pytest

from lakeshore.kernels.isodata import isodata, nearest
from lakeshore.kernels.merging import merge_regions


def heterogeneity(values, cells, shape, compactness):
    rows, columns = np.nonzero(cells)
    padded, count = np.pad(cells, 1), len(rows)
    perimeter = sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in (0, 1))
    box = 2 * (np.ptp(rows) + np.ptp(columns) + 2)
    form = compactness * perimeter / np.sqrt(count) + (1 - compactness) * perimeter / box
    return count * ((1 - shape) * values[cells].std(axis=0).sum() + shape * form)


def slow_merge(values, scale, *weights):
    labels = np.where(np.isnan(values[..., 0]), -1, np.arange(values[..., 0].size).reshape(values.shape[:2]))
    while True:
        sides = (labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:])
        pairs = {tuple(sorted(pair)) for a, b in sides for pair in zip(a.flat, b.flat, strict=True)}
        costs = {
            (a, b): heterogeneity(values, (labels == a) | (labels == b), *weights)
            - sum(heterogeneity(values, labels == label, *weights) for label in (a, b))
            for a, b in pairs
            if 0 <= a != b
        }
        cheap = sorted((pair for pair in costs if costs[pair] < scale**2), key=costs.get)
        if not cheap:
            return labels
        best = {region: pair for pair in reversed(cheap) for region in pair}
        for a, b in cheap:
            if best[a] == best[b] == (a, b):
                labels[labels == b] = a


@pytest.mark.parametrize(("scale", "shape", "compactness"), [(6, 0.1, 0.5), (9, 0.6, 0.9), (7, 0.8, 0.0)])
def test_regions_merge_as_the_definition_says(scale, shape, compactness):
    random = np.random.default_rng(scale)
    values = random.normal(0, 6, (9, 11, 3)) + 40 * (np.arange(11) > 5)[:, None]
    values[random.random((9, 11)) < 0.08] = np.nan
    found = merge_regions(values, np.zeros((9, 11)), float(scale), shape, compactness)
    np.testing.assert_array_equal(found, slow_merge(values, scale, shape, compactness))
    assert 2 < len(np.unique(found)) < 40


def blobs(*centres, counts=1000, spread=1.0):
    means = np.repeat(centres, counts, axis=0)
    return np.ascontiguousarray(np.random.default_rng(0).normal(means, spread).T, np.float32)


def test_isodata_splits_until_it_has_found_each_blob():
    centres = [(0, 0), (0, 40), (40, 0), (45, 45), (90, 10)]
    found = isodata(blobs(*centres), 9, 100, 3.0, 6.0)
    assert sorted(map(tuple, np.rint(found))) == centres
    assert len(isodata(blobs(*centres), 3, 100, 3.0, 6.0)) == 3


def test_isodata_merges_what_lies_too_near():
    samples = blobs((0, 0), (8, 0), (60, 0))
    assert len(isodata(samples, 9, 100, 3.0, 6.0)) == 3
    assert sorted(np.rint(isodata(samples, 9, 100, 3.0, 12.0)[:, 0])) == [4, 60]


def test_isodata_dissolves_a_small_class():
    samples = blobs((0, 0), (50, 0), (50, 90), counts=[1000, 1000, 60])
    assert len(isodata(samples, 9, 50, 3.0, 6.0)) == 3
    assert np.bincount(nearest(samples, isodata(samples, 9, 100, 3.0, 6.0))).min() >= 100


def test_each_sample_takes_the_nearest_centre():
    samples, centres = blobs((0, 0, 0), spread=9), np.random.default_rng(1).normal(0, 9, (7, 3))
    expected = np.linalg.norm(samples.T[:, None] - centres, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(nearest(samples, centres), expected)
