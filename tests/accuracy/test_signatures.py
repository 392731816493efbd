import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from lakeshore.accuracy.signatures import plot_weights, short_number, signature
from tests.kernels.strategies import generators


def of_two(one, other):
    classes = np.repeat([0, 1], [len(one), len(other)])
    return signature(np.concatenate([one, other]), classes, classes, ["one", "other"])


@given(generators)
def test_separability_is_the_kolmogorov_smirnov_distance_at_the_threshold(random):
    one, other = random.normal(0, 1, 40), random.normal(random.normal(), 2, 25)
    (pair,) = of_two(one, other)["pairs"]
    below, above = (one, other) if pair["below"] == "one" else (other, one)
    assert pair["separability"] == pytest.approx(ks_2samp(one, other).statistic, abs=1e-4)
    cut = np.mean(below < pair["threshold"]) - np.mean(above < pair["threshold"])
    assert cut == pytest.approx(pair["separability"], abs=1e-4)


def test_jeffries_matusita_of_two_unit_normals():
    (pair,) = of_two(np.array([-1.0, 1]), np.array([1.0, 3]))["pairs"]
    assert pair["jeffries_matusita"] == pytest.approx(2 * (1 - np.exp(-4 / 8)), abs=1e-4)


def test_classes_that_are_alike_get_no_threshold():
    record = of_two(np.array([2.0, np.nan]), np.full(3, 2.0))
    assert record["pairs"][0]["threshold"] is None
    assert [sum(item["histogram"]) for item in record["classes"]] == [1, 1]


def test_a_large_plot_weighs_no_more_than_a_small_one():
    weights = plot_weights(np.array([0, 0, 0, 1, 2]), np.array([5, 5, 5, 5, 6]))
    assert weights == pytest.approx([1 / 12, 1 / 12, 1 / 12, 1 / 4, 1 / 2])


@given(st.floats(-1e4, 1e4), st.floats(1e-6, 1e3))
def test_a_short_number_lies_within_its_range(low, width):
    assert low < short_number(low, low + width) < low + width
