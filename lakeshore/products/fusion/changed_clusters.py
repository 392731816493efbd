"""Finds the clusters that are a change from one land cover to another.

A large change, such as a felled wood, gets a cluster of its own. Under one name it would show no change. On
some date, though, it cannot be told from the steady clusters of a cover, and on that date it is left to them.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, compress
from typing import Any, NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.naming import GREEN, WATER, WETLAND

_ALIKE, _UNLIKE = 0.5, 2.5  # Bhattacharyya distances, at which 16% and 1% of two clusters' cells are confused
_CLEARED = 0.2  # of NDVI
_DARKEST = 0.02  # of the brightest band
_STEADY = 0.7  # of a cluster's variation between the dates, under which another counts as steady

Model = dict[str, Any]


class Match(NamedTuple):
    """Steady clusters of one cover, which a changed cluster equals on some date. Clusters count from 0."""

    cover: str
    clusters: list[int]


def find_changes(models: Sequence[Model], names: Sequence[str]) -> dict[int, list[Match]]:
    """Find the clusters that equal steady ones on one fused date, and differ from them on another.

    A crop may equal reed for a season, so only wetland itself may match wetland. For water, see `evidence`.
    """
    variation, changes = _variation(models), {}
    for k in np.flatnonzero(np.not_equal(names, WATER.name)).tolist():
        candidates = []
        for cover in sorted({*names} - {WATER.name} - ({WETLAND.name} - {names[k]})):
            steady = np.flatnonzero(np.equal(names, cover) & (variation < _STEADY * variation[k])).tolist()
            candidates += [Match(cover, group) for group in (*([other] for other in steady), steady)]
        distances = np.array([[_distance(model, k, match) for model in models] for match in candidates])
        nearest = (distances < _ALIKE) & (distances == distances.min(axis=0))  # in haze, all covers are alike
        unlike = (distances > _UNLIKE) & np.isfinite(distances)
        if matches := list(compress(candidates, nearest.any(axis=1) & unlike.any(axis=1))):
            changes[k] = matches
    return changes


def is_cleared(models: Sequence[Model], cluster: int, match: Match) -> bool:
    """Whether a cluster is bare on some date on which its match is green."""
    for model in map(Gaussians.from_json, models):
        if model.cells[cluster] and model.cells[match.clusters].any():
            ndvi, match_ndvi = model.means[cluster, -1], model.merged(match.clusters)[0][-1]
            if ndvi < GREEN and ndvi < match_ndvi - _CLEARED:
                return True
    return False


def without_changed(model: Model, changes: Mapping[int, list[Match]], names: Sequence[str]) -> Model:
    """Remove from a date's model each changed cluster that then equals a cover other than its own."""
    cells = list(model["cells"])
    for k, matches in changes.items():
        distance, cover = min((_distance(model, k, match), match.cover) for match in matches)
        if distance < 2 * _ALIKE and cover != names[k]:
            cells[k] = 0
    return model | {"cells": cells}


def _distance(model: Model, cluster: int, match: Match) -> float:
    """The Bhattacharyya distance on one date, or infinity if either has no cells then."""
    clusters = Gaussians.from_json(model)
    if not (clusters.cells[cluster] and clusters.cells[match.clusters].any()):
        return np.inf
    return clusters.distance([cluster], match.clusters)


def _variation(models: Sequence[Model]) -> Array:
    """The largest change in each cluster's bands between two dates, beyond that of the median cell.

    It is taken between logarithms, so the dates may differ in unit.
    """
    variation = np.zeros(len(models[0]["cells"]))
    for one, other in combinations(map(Gaussians.from_json, models), 2):
        cells = np.minimum(one.cells, other.cells)
        if cells.any():
            change = _log_bands(other) - _log_bands(one)
            usual = np.quantile(change, 0.5, axis=0, weights=cells, method="inverted_cdf")
            variation = np.maximum(variation, np.linalg.norm(change - usual, axis=1) * (cells > 0))
    return variation


def _log_bands(clusters: Gaussians) -> Array:
    """Dark water may be at or below 0, so a little of the brightest value is added."""
    bands = np.maximum(clusters.means[:, :-1], 0)
    return np.log(bands + (_DARKEST * bands.max() or 1))
