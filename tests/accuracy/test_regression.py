import numpy as np
import pytest
from hypothesis import given
from scipy import linalg, stats

from lakeshore.accuracy.regression import added_term, compare_surveys, figures, least_squares, stepwise
from tests.kernels.strategies import generators


@given(generators)
def test_one_term_is_scipys_line(random):
    x = random.random(19)
    y = 2 * x + random.normal(0, 0.1, len(x))
    line, fit = figures({"noise": random.random(len(x)), "x": x}, y)
    expected = stats.linregress(x, y)
    residuals = y - expected.intercept - expected.slope * x
    leverage = 1 / len(x) + (x - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    assert line.names == ("x",)
    assert line.coefficients == pytest.approx([expected.intercept, expected.slope])
    assert fit == pytest.approx(
        {
            "plots": 19,
            "r2": expected.rvalue**2,
            "residual_error": expected.stderr * np.sqrt(len(x) * x.var()),
            "cross_validated_error": np.sqrt(np.mean((residuals / (1 - leverage)) ** 2)),
            "cross_validated_r2": 1 - np.mean((residuals / (1 - leverage)) ** 2) / y.var(),
        }
    )


@given(generators)
def test_a_further_term_has_the_t_of_its_coefficient(random):
    table = {"a": random.random(30), "b": random.random(30)}
    y = table["a"] - 0.2 * table["b"] + random.normal(0, 0.1, 30)
    design = np.column_stack([np.ones(30), *table.values()])
    coefficients, squares, _, _ = linalg.lstsq(design, y)
    t = coefficients[2] / np.sqrt(squares / 27 * linalg.inv(design.T @ design)[2, 2])
    found = added_term(least_squares(table, ["a"], y), least_squares(table, ["a", "b"], y))
    assert found == pytest.approx((t, 2 * stats.t.sf(abs(t), 27)))


def test_forward_selection_takes_the_true_terms_and_no_more_than_the_plots_bear():
    random = np.random.default_rng(0)
    table = dict(zip("abcdefgh", random.random((8, 80)), strict=True))
    table["twin"] = 2 * table["f"]
    y = 3 * table["c"] + table["f"] + random.normal(0, 0.1, 80)
    assert stepwise(table, y).names in (("c", "f"), ("c", "twin"))
    assert stepwise({name: column[:15] for name, column in table.items()}, y[:15]).names == ("c",)


@given(generators)
def test_the_t_tests_are_scipys(random):
    field = random.uniform(0.2, 2, 25)
    one, other = (share * field + random.normal(0, 0.1, 25) for share in (0.6, 0.9))
    other[:4] = np.nan
    found = compare_surveys(one, other, field)
    pairs = (one, field), (other[4:], field[4:])
    lines = [stats.linregress(*pair) for pair in pairs]
    spreads = np.array([len(x) * x.var() for x, _ in pairs])
    pooled = sum(line.stderr**2 * s * n for line, s, n in zip(lines, spreads, (23, 19), strict=True)) / 42
    t = (lines[0].slope - lines[1].slope) / np.sqrt(pooled * np.sum(1 / spreads))
    expected = {
        "means": stats.ttest_ind(one, other, nan_policy="omit")[:2],
        "paired": stats.ttest_rel(one, other, nan_policy="omit")[:2],
        "slopes": (t, 2 * stats.t.sf(abs(t), 42)),
    }
    for name, t_and_p in expected.items():
        assert (found[name]["t"], found[name]["p"]) == pytest.approx(t_and_p), name


def test_surveys_without_common_plots_have_no_paired_test():
    field = np.linspace(0.2, 2, 20)
    one, other = (np.where(np.arange(20) % 2 == odd, field**2, np.nan) for odd in (0, 1))
    assert compare_surveys(one, other, field)["paired"] is None
