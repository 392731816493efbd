"""Fits the named thresholds of a rule set to field plots.

The search is a coordinate descent: it moves one threshold at a time to where most cells get their plot's
class. Every class weighs the same, and so does every plot within a class.
"""

import ast
import re
from typing import Any, NamedTuple

import numpy as np

from lakeshore.accuracy.signatures import short_number
from lakeshore.kernels.compiling import Array
from lakeshore.products.wetland.rules.classify import decide
from lakeshore.products.wetland.rules.conditions import comparisons, names_in, quantity
from lakeshore.products.wetland.rules.ruleset import RuleSet
from lakeshore.products.wetland.tuning.plots import Examples

SMALLEST_GAIN = 0.001  # of accuracy, without which a threshold stays where it is
_CANDIDATES = 80  # about so many values are tried for each threshold
_SWEEPS = 8  # the most rounds through all thresholds
_TAILS = (0.02, 0.1)  # shares of a class that further starts leave outside each bound of its rule
_AT_ONCE = 4_000_000  # cells times candidates


class _Bound(NamedTuple):
    """A comparison in which a threshold stands alone on one side."""

    values: Array  # of the other side
    code: int  # of the rule's class
    lower: bool  # the threshold is the lower side
    necessary: bool  # the rule has no `or` and no `not`, so it needs this comparison to hold


def fit_thresholds(rules: RuleSet, examples: Examples) -> RuleSet:
    """Return the rule set with its thresholds fitted to the examples.

    A rule whose bounds all miss its class gains nothing from moving one, so the search has several starts.
    """
    search = _Search(rules, examples)
    bounds = {
        name: _bounds(rules, name, examples)
        for name in rules.thresholds
        if is_evidenced(rules, name, examples.codes)
    }
    candidates = {
        name: _candidates(uses, rules.thresholds[name], search.weights) for name, uses in bounds.items()
    }
    starts = [
        rules.thresholds,
        *(_around_classes(rules, bounds, examples, candidates, tail) for tail in _TAILS),
    ]
    best = dict(rules.thresholds)
    for start in starts:
        found = search.descend(dict(start), candidates)
        if search.score(found) > search.score(best) + SMALLEST_GAIN:
            best = found
    for name in bounds:  # a start may have moved one that does not matter
        if search.score(best | {name: rules.thresholds[name]}) > search.score(best) - SMALLEST_GAIN:
            best[name] = rules.thresholds[name]
    return rules.model_copy(update={"thresholds": best})


def is_evidenced(rules: RuleSet, name: str, codes: Array) -> bool:
    """Whether `codes` include a class that a rule with the threshold `name` gives.

    Without a plot of that class, a search would only switch the rule off.
    """
    gives = [
        rules.codes[rule.gives]
        for stage in rules.stages
        for rule in stage.rules
        if name in names_in(rule.when)
    ]
    return bool(rules.includes[gives][:, np.unique(codes)].any())


class _Search:
    def __init__(self, rules: RuleSet, examples: Examples) -> None:
        self.rules, self.examples, self.weights = rules, examples, examples.weights
        self._right = rules.includes.ravel()
        self._rows = examples.codes.astype(np.int32) * len(rules.includes)

    def score(self, thresholds: dict[str, Any]) -> Array:
        mapped = decide(self.rules, self.examples.values, thresholds)
        return np.where(self._right[self._rows + mapped], self.weights, 0).sum(axis=-1)

    def descend(self, thresholds: dict[str, float], candidates: dict[str, Array]) -> dict[str, float]:
        current = self.score(thresholds)
        for _ in range(_SWEEPS):
            before = current
            for name, values in candidates.items():
                parts = np.array_split(values, len(values) * len(self.weights) // _AT_ONCE + 1)
                scores = np.concatenate(
                    [
                        np.broadcast_to(self.score(thresholds | {name: part[:, None]}), len(part))
                        for part in parts
                    ]
                )
                if scores.max() > current + SMALLEST_GAIN:
                    best = _middle_of_the_best(scores)
                    thresholds[name], current = float(values[best]), scores[best]
            if current == before:
                break
        return thresholds


def _middle_of_the_best(scores: Array) -> int:
    """The index midway in the run of candidates that score about as well as the best one.

    This leaves a margin to the classes on both sides.
    """
    worse, best = np.flatnonzero(scores < scores.max() - SMALLEST_GAIN / 2), scores.argmax()
    return int(worse[worse < best].max(initial=-1) + worse[worse > best].min(initial=len(scores))) // 2


def _bounds(rules: RuleSet, name: str, examples: Examples) -> list[_Bound]:
    found = [
        _Bound(
            quantity(other, {**rules.thresholds, **values}),
            rules.codes[rule.gives],
            side is pair[0],
            not {"or", "not"} & set(re.findall(r"\w+", rule.when)),
        )
        for stage, values in zip(rules.stages, examples.values, strict=True)
        for rule in stage.rules
        for pair in comparisons(rule.when)
        for side, other in (pair, pair[::-1])
        if isinstance(side, ast.Name) and side.id == name
    ]
    return [bound for bound in found if np.ndim(bound.values)]


def _candidates(bounds: list[_Bound], value: float, weights: Array) -> Array:
    """The values to try: short numbers between the quantiles of the compared layer, and one beyond each end.

    A threshold inside a calculation is tried at multiples of its value.
    """
    if not bounds:
        return np.unique(
            [0, *(float(f"{(value or 1) * factor:.2g}") for factor in np.geomspace(0.03, 30, _CANDIDATES))]
        )
    compared = np.concatenate([bound.values for bound in bounds])
    valid = np.isfinite(compared)
    if not valid.any():
        return np.array([value])
    shares, tiled = np.linspace(0, 1, _CANDIDATES), np.tile(weights, len(bounds))[valid]
    levels = np.unique(np.quantile(compared[valid], shares, weights=tiled, method="inverted_cdf")).astype(
        float
    )
    margin = np.ptp(levels) / 10 or 1
    levels = np.concatenate([[levels[0] - margin], levels, [levels[-1] + margin]])
    return np.unique(list(map(short_number, levels[:-1], levels[1:])))


def _around_classes(
    rules: RuleSet,
    bounds: dict[str, list[_Bound]],
    examples: Examples,
    candidates: dict[str, Array],
    tail: float,
) -> dict[str, float]:
    """Make a start for the search, in which the bounds of each rule enclose most cells of its class.

    Only rules without `or` and `not` are set. `tail` is the share of the class left outside each bound.
    """
    start = dict(rules.thresholds)
    for name, bound in ((name, bound) for name, uses in bounds.items() for bound in uses if bound.necessary):
        values = bound.values[rules.includes[bound.code, examples.codes] & np.isfinite(bound.values)]
        if len(values):
            limit = np.quantile(values, tail if bound.lower else 1 - tail)
            start[name] = float(candidates[name][np.abs(candidates[name] - limit).argmin()])
    return start
