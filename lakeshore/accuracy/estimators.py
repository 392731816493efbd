"""Estimates a whole map's accuracies and class areas from a stratified random sample, with 95% intervals.

The estimators are those of Stehman (2014, International Journal of Remote Sensing 35), without the correction
for a finite population. With the mapped classes as strata they are those of Olofsson and others (2014, Remote
Sensing of Environment 148), and with one stratum those of a simple random sample.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array

_Z_95 = 1.959964
_WIDEST_VARIANCE = 0.25  # of a share in a stratum with one plot
_FOR_NORMAL = 10  # plots that are right, and as many that are wrong, for the normal interval of an accuracy


class Estimate(NamedTuple):
    value: float
    standard_error: float
    low: float
    high: float


@dataclass(frozen=True)
class StratifiedSample:
    """The plots of a sample, as rows with a count. Strata and classes are numbered from 0."""

    stratum: Array
    mapped: Array
    reference: Array
    count: Array
    areas: Array  # of each stratum; one without a plot is left out of every estimate

    @classmethod
    def by_mapped_class(cls, matrix: Array, areas: Array) -> "StratifiedSample":
        """From a confusion matrix whose rows are the strata."""
        mapped, reference = np.nonzero(matrix)
        return cls(mapped, mapped, reference, matrix[mapped, reference], areas)

    def as_one_stratum(self) -> "StratifiedSample":
        return replace(self, stratum=np.zeros_like(self.stratum), areas=np.array([self.area]))

    def merged(self, groups: Array) -> "StratifiedSample":
        """With each class replaced by its group. The strata stay apart, since each has its own weight."""
        return replace(self, mapped=groups[self.mapped], reference=groups[self.reference])

    @cached_property
    def sizes(self) -> Array:
        """The plots in each stratum."""
        return np.bincount(self.stratum, self.count, len(self.areas))

    @cached_property
    def weights(self) -> Array:
        """For each row, the area that one of its plots stands for."""
        return self.areas[self.stratum] / self.sizes[self.stratum]

    @property
    def area(self) -> float:
        return float(self.weights @ self.count)

    def matrix(self, classes: int) -> Array:
        """The confusion matrix of the whole map, in shares of its area."""
        shares = np.zeros((classes, classes))
        np.add.at(shares, (self.mapped, self.reference), self.weights * self.count / self.area)
        return shares

    def class_area(self, number: int, skewed: bool = False) -> Estimate:
        """The papers' interval, which is widened where a sample without errors would leave it no width.

        Its limits lie at least 1.96 plots from the estimate. For the upper one that is a plot of the most
        thinly sampled stratum, in which a class can go unseen. With `skewed` it also holds the score
        interval, which allows for the variance of a rare class growing with its area.
        """
        found = self.reference == number
        share, error = self._ratio(found, np.ones_like(found))
        value, error = share * self.area, error * self.area
        low = value - _Z_95 * max(error, self.weights[found].max(initial=0))
        high = value + _Z_95 * max(error, self.weights.max())
        if skewed:
            shift = _Z_95**2 * self._variance_growth(found) / 2
            margin = math.hypot(_Z_95 * error, shift)
            low, high = min(low, value + shift - margin), max(high, value + shift + margin)
        return Estimate(value, error, max(low, 0), min(high, self.area))

    def overall_accuracy(self) -> Estimate:
        right, everywhere = self.mapped == self.reference, np.ones(len(self.count), bool)
        value, error = self._ratio(right, everywhere)
        if min(self.count @ right, self.count @ ~right) < _FOR_NORMAL:
            return self._with_score_interval(value, error, everywhere)
        return Estimate(value, error, max(value - _Z_95 * error, 0), min(value + _Z_95 * error, 1))

    def users_accuracy(self, number: int) -> Estimate | None:
        """None if no plot lies where the map has the class.

        If the strata cut across the mapped classes, a wrong part of the class may lie unseen in any of them.
        """
        if not self.weights @ (among := self.mapped == number):
            return None
        value, error = self._ratio(among & (self.reference == number), among, lone=among)
        found = self._with_score_interval(value, error, among)
        return self._allowing_for_unseen(found, among, self.weights if self._cuts_across else np.zeros(0))

    def producers_accuracy(self, number: int) -> Estimate | None:
        """None if no plot has the class."""
        if not self.weights @ (among := self.reference == number):
            return None
        found = self._with_score_interval(*self._ratio(among & (self.mapped == number), among), among)
        return self._allowing_for_unseen(found, among, self.weights[self.mapped != number])

    @cached_property
    def _cuts_across(self) -> bool:
        """Whether there are several strata, and one holds more than one mapped class."""
        pairs = np.unique([self.stratum, self.mapped], axis=1)
        return len(self.areas) > 1 and bool((np.bincount(pairs[0]) > 1).any())

    def _allowing_for_unseen(self, accuracy: Estimate, among: Array, weights: Array) -> Estimate:
        """Lower the limit of the rows `among` to that with 1.96 more wrong plots of the largest weight."""
        area, unseen = self.weights @ (self.count * among), _Z_95 * weights.max(initial=0)
        return accuracy._replace(low=min(accuracy.low, accuracy.value * area / (area + unseen)))

    def _ratio(self, part: Array, whole: Array, lone: Array | None = None) -> tuple[float, float]:
        """The share of the area of the rows `whole` that the rows `part` have, and its standard error.

        A stratum with one plot gets the widest variance that there can be, if its row is among `lone`.
        """
        total = self.weights @ (self.count * whole)
        value = self.weights @ (self.count * part) / total
        residuals, sizes = part - value * whole, self.sizes[self.stratum]
        means = np.bincount(self.stratum, self.count * residuals)[self.stratum] / sizes
        spread = self.count * (residuals - means) ** 2 * sizes / np.maximum(sizes - 1, 1)
        spread = np.where(sizes > 1, spread, _WIDEST_VARIANCE * (1 if lone is None else lone))
        return min(float(value), 1), float(math.sqrt(self.weights**2 @ spread) / total)

    def _variance_growth(self, found: Array) -> float:
        """By how much the variance of the area of the rows `found` grows with each unit of that area."""
        sizes = np.maximum(self.sizes, 1)
        shares = np.bincount(self.stratum, self.count * found, len(sizes)) / sizes
        variances = self.areas**2 * shares * (1 - shares) / sizes
        return float(variances @ (self.areas / sizes * (1 - 2 * shares)) / (variances.sum() or 1))

    def _with_score_interval(self, value: float, error: float, among: Array) -> Estimate:
        """Wilson's interval, for the number of plots at which a simple random sample would have this error.

        The normal interval of the papers is much too narrow for an accuracy near 100%.
        """
        weights, count = self.weights[among], self.count[among]
        if error > 1e-9 and 1e-9 < value < 1 - 1e-9:
            plots = value * (1 - value) / error**2
            if count @ (self.mapped != self.reference)[among] < _FOR_NORMAL:  # too few to trust the error
                plots = min(plots, count.sum())
        else:
            plots = (weights @ count) ** 2 / (weights**2 @ count)  # Kish's effective size
        pull = _Z_95**2 / plots
        middle = (value + pull / 2) / (1 + pull)
        margin = math.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
        return Estimate(
            value, error, max(min(middle - margin, value), 0), min(max(middle + margin, value), 1)
        )
