from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from lakeshore import LakeshoreError, alpha_expansion
from lakeshore.kernels.expansion import STEPS, expand
from tests.kernels.strategies import generators
from tests.kernels.test_maxflow import scipy_flow

NEIGHBOURS = st.sampled_from([4, 8])


def pairs(present, neighbours):
    rows, columns = present.shape
    return np.array(
        [
            (r * columns + c, (r + dr) * columns + c + dc)
            for r, c in zip(*np.nonzero(present), strict=True)
            for dr, dc in STEPS[:neighbours:2]
            if 0 <= r + dr < rows and 0 <= c + dc < columns and present[r + dr, c + dc]
        ],
        int,
    ).reshape(-1, 2)


def energies(costs, labellings, beta, neighbours, present):
    """Of each row of flat labels."""
    cells, (one, other) = np.flatnonzero(present), pairs(present, neighbours).T
    of_cells = costs.reshape(-1, costs.shape[2])[cells, labellings[:, cells]].sum(axis=1)
    return of_cells + beta * (labellings[:, one] != labellings[:, other]).sum(axis=1)


def small_problem(random, labels):
    shape = random.choice([(3, 4), (2, 6), (1, 9), (4, 3)])
    costs = random.normal(0, random.choice([0.5, 3]), (*shape, labels))
    costs = costs.round() if random.random() < 0.3 else costs  # with ties
    costs[..., 1:][random.random((*shape, labels - 1)) < 0.05] = np.inf
    return costs, random.random(shape) < random.choice([0.8, 1]), random.choice([0, 0.1, 0.5, 1, 4, 1e9])


@settings(max_examples=150)
@given(generators, NEIGHBOURS)
def test_two_labels_get_the_optimum(random, neighbours):
    costs, present, beta = small_problem(random, 2)
    labels = alpha_expansion(costs, beta, neighbours=neighbours, mask=~present)
    np.testing.assert_array_equal(labels < 0, ~present)
    every = np.array(list(product((0, 1), repeat=present.size)))
    found, *others = energies(costs, np.vstack([labels.ravel(), every]), beta, neighbours, present)
    assert found == pytest.approx(min(others), abs=1e-5, rel=0)


@settings(max_examples=150)
@given(generators, NEIGHBOURS, st.integers(3, 6))
def test_no_expansion_move_improves_a_small_result(random, neighbours, count):
    costs, present, beta = small_problem(random, count)
    labels = alpha_expansion(costs, beta, neighbours=neighbours, mask=~present).ravel()
    takers = np.array(list(product((False, True), repeat=present.size)))
    for alpha in range(count):
        unmoved, *moved = energies(costs, np.where(takers, alpha, labels), beta, neighbours, present)
        assert min(moved) >= unmoved - 1e-5


def best_move(costs, labels, alpha, beta, neighbours):
    """By SciPy, on the graph of Kolmogorov and Zabih. Costs and beta are whole numbers."""
    flat, (one, other) = labels.ravel(), pairs(labels >= 0, neighbours).T
    table = costs.reshape(len(flat), -1)
    dearer = table[:, alpha] - table[np.arange(len(flat)), flat]
    neither, second, first = flat[one] != flat[other], flat[one] != alpha, flat[other] != alpha
    np.add.at(dearer, one, beta * (first.astype(int) - neither))
    np.add.at(dearer, other, -beta * first)
    links, capacities = np.full((len(flat), 4), -1), np.zeros((len(flat), 4), np.int32)
    way = np.arange(len(other)) - np.searchsorted(np.sort(other), np.sort(other))
    order = np.argsort(other, kind="stable")
    links[other[order], way] = one[order]
    capacities[other[order], way] = (beta * (first.astype(int) + second - neither))[order]
    return np.where(scipy_flow(-dearer.astype(np.int32), capacities, links)[1], alpha, flat)


@pytest.mark.parametrize(("beta", "neighbours"), [(10, 4), (100, 4), (400, 4), (60, 8)])
def test_no_expansion_move_improves_a_large_result(beta, neighbours):
    random = np.random.default_rng(beta)
    smooth = gaussian_filter(random.normal(0, 1500, (70, 90, 5)), (4, 4, 0))
    costs = np.rint(smooth + random.normal(0, 100, smooth.shape)).astype(int)
    labels, everywhere = alpha_expansion(costs, beta, neighbours=neighbours), np.ones((70, 90), bool)

    def gains(labels):
        moves = [labels.ravel(), *(best_move(costs, labels, alpha, beta, neighbours) for alpha in range(5))]
        before, *after = energies(costs, np.array(moves), beta, neighbours, everywhere)
        return before - np.array(after)

    assert gains(costs.argmin(axis=2)).min() > 0
    assert not gains(labels).any()


def test_a_settled_start_is_kept():
    costs = np.random.default_rng(0).random((80, 80, 6))
    settled = 5 - expand(costs[..., ::-1].copy(), 0.25)
    assert (settled != expand(costs, 0.25)).any()
    np.testing.assert_array_equal(expand(costs, 0.25, start=settled), settled)


def test_cells_are_left_out_by_nan_and_by_a_masked_array():
    costs = np.array([[[0, 9], [np.nan, np.nan], [0.5, 0]]])
    assert alpha_expansion(costs, 1).tolist() == [[0, -1, 1]]
    assert alpha_expansion(np.ma.masked_array(np.nan_to_num(costs), np.isnan(costs)), 1).tolist() == [
        [0, -1, 1]
    ]
    assert alpha_expansion(np.nan_to_num(costs), 1).tolist() == [[0, 0, 0]]


def test_odd_but_sound_costs():
    assert alpha_expansion(np.zeros((0, 3, 2)), 1).shape == (0, 3)
    assert not alpha_expansion(np.ones((2, 2, 1), np.uint8), 1).any()
    costs = np.random.default_rng(0).random((3, 8, 9), np.float32)
    turned = costs.transpose(1, 2, 0)
    turned.flags.writeable = False
    np.testing.assert_array_equal(alpha_expansion(turned, 0.3), alpha_expansion(turned.astype(float), 0.3))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"costs": np.zeros((3, 3))}, "rows, columns, labels"),
        ({"costs": np.zeros((3, 3, 0))}, "at least one label"),
        ({"costs": [[["a"]]]}, "real numbers"),
        ({"costs": [[[0, 1], [0, np.nan]]]}, r"costs\[0, 1\]"),
        ({"costs": [[[np.inf, np.inf]]]}, "finite cost"),
        ({"costs": [[[-np.inf, 0]]]}, "-inf"),
        ({"beta": -1}, "beta"),
        ({"beta": np.nan}, "beta"),
        ({"neighbours": 6}, "4 or 8"),
        ({"mask": np.zeros((3, 2))}, "mask has the shape"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(LakeshoreError, match=words):
        alpha_expansion(**{"costs": np.zeros((2, 2, 2)), "beta": 1} | arguments)
