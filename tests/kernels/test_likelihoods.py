import numpy as np
from hypothesis import given
from scipy.special import softmax
from scipy.stats import kstest, multivariate_normal

from lakeshore.kernels.expansion import STEPS
from lakeshore.kernels.hashing import cell_random
from lakeshore.kernels.likelihoods import local_posterior
from lakeshore.products.fusion.gaussians import Gaussians
from tests.kernels.strategies import generators


@given(generators)
def test_costs_are_the_marginal_densities_of_the_groups_that_a_cell_has(random):
    units = np.array([1000, 1000, 1, 1, 0.01])
    roots = random.normal(0, 1, (3, 5, 5))
    covariances = (roots @ roots.transpose(0, 2, 1) + np.eye(5)) * np.outer(units, units)
    model = Gaussians(np.array([9, 9, 0]), random.normal(0, 1, (3, 5)) * units, covariances)
    table = (random.normal(0, 2, (600, 5)) * units).astype(np.float32)
    table[random.random(600) < 0.3, :3] = table[random.random(600) < 0.3, 3:] = np.nan
    costs = model.costs([list(table.T[:3]), list(table.T[3:])])
    for has in np.unique(~np.isnan(table), axis=0):
        rows = (np.isnan(table) != has).all(axis=1)
        if not has.any():
            assert np.isnan(costs[rows]).all()
            continue
        assert np.isposinf(costs[rows, 2]).all()
        for k in range(2):
            scale = units[has]
            normal = multivariate_normal(
                model.means[k, has] / scale, covariances[k][has][:, has] / np.outer(scale, scale)
            )
            expected = np.log(scale).sum() - normal.logpdf(table[rows][:, has] / scale)
            np.testing.assert_allclose(costs[rows, k], expected, rtol=1e-4, atol=1e-4)


def test_a_fit_finds_the_means_and_covariances_in_spite_of_gaps():
    random = np.random.default_rng(0)
    covariance = np.array([[4, 1, 0], [1, 2, 0], [0, 0, 1.0]])
    labels = random.integers(0, 2, 40_000)
    table = random.multivariate_normal([0, 0, 0], covariance, len(labels)) + 10 * labels[:, None]
    table[::3, :2] = np.nan
    model = Gaussians.fit(table, labels, 3)
    np.testing.assert_allclose(model.means[:2], [[0] * 3, [10] * 3], atol=0.05)
    np.testing.assert_allclose(model.covariances[:2], [covariance] * 2, atol=0.1)
    assert model.cells[2] == 0


def test_a_date_is_fitted_without_changed_cells_but_with_rare_ones():
    random = np.random.default_rng(0)
    labels = np.arange(10_000) % 2
    table = random.normal(0, 1, (len(labels), 2)) + labels[:, None] * (30, 0)
    table[:400:2, 0] += 30  # now like the other cluster
    table[1:400:2, 1] += 25  # like none
    model = Gaussians.fit_unchanged(table, labels, 2)
    np.testing.assert_allclose(model.means, [[0, 0], [30, 1]], atol=0.05)
    assert model.cells.tolist() == [5000, 5000]


@given(generators)
def test_the_posterior_is_that_of_a_cell_given_its_neighbours(random):
    costs, labels = random.normal(0, 2, (4, 5, 3)), random.integers(-1, 3, (4, 5), np.int32)
    groups, padded = np.array([1, 2, 1], np.uint8), np.pad(labels, 1, constant_values=-1)
    found = local_posterior(costs, labels, groups, STEPS, 0.7)
    for (row, column), label in np.ndenumerate(labels):
        around = np.array([padded[row + 1 + r, column + 1 + c] for r, c in STEPS])
        chances = softmax([-costs[row, column, k] - 0.7 * (around[around >= 0] != k).sum() for k in range(3)])
        expected = chances[groups == groups[label]].sum() if label >= 0 else np.nan
        np.testing.assert_allclose(found[row, column], expected, atol=1e-4)


def test_random_numbers_are_uniform_and_belong_to_their_place():
    y, x = 5e6 - np.arange(300) * 2.0, -299 + np.arange(300) * 2.0
    numbers = cell_random(y, x, 0)
    np.testing.assert_array_equal(cell_random(y[40:], x[7:20], 0), numbers[40:, 7:20])
    assert kstest(numbers.ravel(), "uniform").pvalue > 0.01
    for other in (np.roll(numbers, 1, 0), np.roll(numbers, 1, 1), cell_random(y, x, 1)):
        assert abs(np.corrcoef(numbers.ravel(), other.ravel())[0, 1]) < 0.015
