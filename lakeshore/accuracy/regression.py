"""Least squares with forward selection, and the t-tests between two surveys."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from lakeshore.kernels.compiling import Array

ENTRY = 0.05  # the p-value under which a further term enters, shared among those that are tried
PLOTS_FOR_A_TERM = 10
_MOST_FOLDS = 50

Predictors = Mapping[str, Array]


class Line(NamedTuple):
    """A fitted linear model of the predictors `names`."""

    names: tuple[str, ...]
    coefficients: Array  # the intercept first
    squares: float  # the sum of the squared residuals
    freedom: int  # the residual degrees of freedom

    def predict(self, table: Predictors) -> Array:
        return _design(table, self.names) @ self.coefficients


def least_squares(table: Predictors, names: Sequence[str], observed: Array) -> Line:
    design = _design(table, names)
    coefficients, _, rank, _ = np.linalg.lstsq(design, observed)
    return Line(
        tuple(names),
        coefficients,
        float(np.sum((observed - design @ coefficients) ** 2)),
        len(observed) - int(rank),
    )


def stepwise(table: Predictors, observed: Array) -> Line:
    """Fit by forward selection: the best predictor, and then each next best that passes a partial F-test."""
    line = min((least_squares(table, [name], observed) for name in table), key=lambda fit: fit.squares)
    while len(line.names) < min(len(table), len(observed) // PLOTS_FOR_A_TERM):
        trials = [
            least_squares(table, [*line.names, name], observed) for name in table if name not in line.names
        ]
        best = min(trials, key=lambda fit: fit.squares)
        if not added_term(line, best)[1] < ENTRY / len(trials):
            break
        line = best
    return line


def added_term(without: Line, including: Line) -> tuple[float, float]:
    """Return t and p for the last term of `including`, which `without` lacks."""
    if including.freedom >= without.freedom or including.freedom < 1 or without.squares < 1e-20:
        return math.nan, math.nan
    size = math.sqrt(
        max(without.squares - including.squares, 0) / max(including.squares / including.freedom, 1e-300)
    )
    return math.copysign(size, including.coefficients[-1]), float(2 * stats.t.sf(size, including.freedom))


def figures(table: Predictors, observed: Array) -> tuple[Line, dict[str, float]]:
    """Fit a stepwise model, and return it with its R² and its error, as fitted and as cross-validated.

    The cross-validation leaves out one plot at a time (or a 50th of them), and selects the terms anew.
    """
    line = stepwise(table, observed)
    folds = np.arange(len(observed)) % _MOST_FOLDS
    guesses = np.empty(len(observed))
    for out in (folds == fold for fold in np.unique(folds)):
        rest = stepwise({name: column[~out] for name, column in table.items()}, observed[~out])
        guesses[out] = rest.predict(table)[out]
    total = float(np.sum((observed - observed.mean()) ** 2))
    return line, {
        "plots": len(observed),
        "r2": 1 - line.squares / total,
        "residual_error": math.sqrt(line.squares / line.freedom),
        "cross_validated_error": math.sqrt(np.mean((guesses - observed) ** 2)),
        "cross_validated_r2": 1 - float(np.sum((guesses - observed) ** 2)) / total,
    }


def compare_surveys(one: Array, other: Array, observed: Array) -> dict[str, Any]:
    """Run Student's t-tests on a statistic that two surveys have for the same plots, NaN where one has none.

    The tests are of its means, of its pairs, and of the slopes of `observed` on it. A test with too few plots
    is None.
    """
    has, both = [~np.isnan(one), ~np.isnan(other)], ~np.isnan(one + other)
    values, first = np.append(one[has[0]], other[has[1]]), np.repeat([1.0, 0.0], np.sum(has, axis=1))
    table = {"x": values, "first": first, "slope": values * first}
    measured = np.append(observed[has[0]], observed[has[1]])
    parallel, free = (least_squares(table, list(table)[:count], measured) for count in (2, 3))
    tests = {
        "means": (one[has[0]].mean() - other[has[1]].mean(), *stats.ttest_ind(one[has[0]], other[has[1]])),
        "paired": (np.mean((one - other)[both]), *stats.ttest_rel(one[both], other[both]))
        if both.sum() > 2
        else (math.nan,) * 3,
        "slopes": (free.coefficients[-1], *added_term(parallel, free)),
    }
    return {
        name: dict(zip(("difference", "t", "p"), map(float, test), strict=True))
        if np.isfinite(test).all()
        else None
        for name, test in tests.items()
    }


def _design(table: Predictors, names: Sequence[str]) -> Array:
    return np.column_stack([np.ones(len(table[names[0]])), *(table[name] for name in names)])
