"""Measures how the values of one layer differ between classes (section 3.3.5 of the wetland paper)."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array

_BINS = 40
_TAIL = 0.01  # share of a class that may lie beyond each end of the histogram
_SKEWED = 30  # a layer whose classes' medians differ by this factor gets logarithmic bins
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


def plot_weights(plots: Array, classes: Array) -> Array:
    """Weight each cell so that all classes count the same, and so do all plots within a class."""
    _, first, member, cells = np.unique(plots, return_index=True, return_inverse=True, return_counts=True)
    _, kind, plots_in_class = np.unique(classes[first], return_inverse=True, return_counts=True)
    return (1 / (cells * plots_in_class[kind] * len(plots_in_class)))[member]


def short_number(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of a range."""
    middle = (float(low) + float(high)) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 8))
    return next((value for value in rounded if abs(value - middle) <= abs(high - low) / 4), middle)


def signature(values: Array, plots: Array, classes: Array, names: Sequence[str]) -> dict[str, Any] | None:
    """Describe each class's values by quantiles and a histogram, and say how well each pair is separated.

    The arrays have a value for each cell, and `classes` index `names`. Returns None if no cell has a value.
    """
    finite = np.isfinite(values)
    if not finite.any():
        return None
    values, classes, weights = values[finite], classes[finite], plot_weights(plots[finite], classes[finite])
    groups = {names[i]: (values[classes == i], weights[classes == i]) for i in np.unique(classes)}
    edges, logarithmic = _edges(list(groups.values()))
    return {
        "edges": edges.tolist(),
        "logarithmic": logarithmic,
        "classes": [
            {"name": name, "cells": len(sample)}
            | {key: _quantile(sample, weight, share) for key, share in _QUANTILES.items()}
            | {"histogram": _histogram(sample, weight, edges)}
            for name, (sample, weight) in groups.items()
        ],
        "pairs": [_separate(a, b, groups) for a, b in combinations(groups, 2)],
    }


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(f"{np.quantile(values, share, weights=weights, method='inverted_cdf'):.6g}")


def _histogram(values: Array, weights: Array, edges: Array) -> list[float]:
    """The share of a class in each bin. The outer bins take what lies beyond them."""
    shares, _ = np.histogram(values.astype(np.float64).clip(edges[0], edges[-1]), edges, weights=weights)
    return np.round(shares / weights.sum(), 5).tolist()


def _edges(groups: list[tuple[Array, Array]]) -> tuple[Array, bool]:
    """Choose the bin edges for all classes, and say whether they are logarithmic."""
    low, medians, high = ([_quantile(*group, share) for group in groups] for share in (_TAIL, 0.5, 1 - _TAIL))
    if min(medians) > 0 and max(medians) > _SKEWED * min(medians):
        return np.geomspace(max(min(low), min(medians) / 10), max(high), _BINS + 1), True
    return np.linspace(min(low), max(high) if max(high) > min(low) else min(low) + 1, _BINS + 1), False


def _separate(one: str, other: str, groups: dict[str, tuple[Array, Array]]) -> dict[str, Any]:
    """The threshold where the two distribution functions differ most, and that difference."""
    (a, weight_a), (b, weight_b) = groups[one], groups[other]
    levels, position = np.unique(np.concatenate([a, b]), return_inverse=True)
    gap = np.cumsum(
        np.bincount(position, np.concatenate([weight_a / weight_a.sum(), -weight_b / weight_b.sum()]))
    )
    best = int(np.abs(gap).argmax())
    below, above = (one, other) if gap[best] >= 0 else (other, one)
    separability = round(min(abs(float(gap[best])), 1), 4)
    return {
        "below": below,
        "above": above,
        "threshold": short_number(levels[best], levels[best + 1]) if separability else None,
        "separability": separability,
        "jeffries_matusita": _jeffries_matusita(groups[one], groups[other]),
    }


def _jeffries_matusita(*groups: tuple[Array, Array]) -> float | None:
    """The Jeffries-Matusita distance, from 0 to 2, for normal distributions. None if a class is constant."""
    means = [np.average(values, weights=weights) for values, weights in groups]
    one, other = (np.average((v - mean) ** 2, weights=w) for (v, w), mean in zip(groups, means, strict=True))
    if any(np.ptp(values) == 0 for values, _ in groups):
        return None
    distance = (means[0] - means[1]) ** 2 / (4 * (one + other)) + np.log(
        (one + other) / (2 * np.sqrt(one * other))
    ) / 2
    return round(float(2 * (1 - np.exp(-distance))), 4)
