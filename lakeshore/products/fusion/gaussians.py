"""Fits a normal distribution to each cluster, and computes a cell's likelihood under each (equation 7).

The features of a date may be missing in a cell, as under a cloud. The likelihood then uses the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.likelihoods import gaussian_costs

RIDGE = 1e-4  # added to each variance: a band may be constant, and two dates the same image
_USUAL = 0.99  # the share of a normal distribution that counts as usual for its cluster
_ROUNDS = 3


@dataclass(frozen=True)
class Gaussians:
    """A multivariate normal distribution for each cluster, in the features' own units.

    A cluster without cells is never chosen.
    """

    cells: Array  # (clusters,) in the sample
    means: Array  # (clusters, features)
    covariances: Array

    @classmethod
    def fit(cls, table: Array, labels: Array, clusters: int) -> "Gaussians":
        """Fit to a `table` of (cells, features) with NaN for missing ones. `labels` count from 0.

        A covariance is drawn towards the pooled one with the weight of one cell for each feature. That leaves
        a large cluster as it is, and keeps one of a few cells from collapsing.
        """
        centre, scale = standardisation(table)
        standard, present, width = (table - centre) / scale, ~np.isnan(table), table.shape[1]
        means, scatters = np.zeros((clusters, width)), np.zeros((clusters, width, width))
        cells = np.bincount(labels, minlength=clusters)
        for k in np.flatnonzero(cells):
            members, seen = np.nan_to_num(standard[labels == k]), present[labels == k]
            counts = np.maximum(seen.sum(axis=0), 1)
            means[k] = members.sum(axis=0) / counts
            residuals = (members - means[k]) * seen / np.sqrt(counts)
            scatters[k] = residuals.T @ residuals + np.diag(seen.sum(axis=0) < 2)  # unseen: as wide as all
        pooled = np.tensordot(cells / cells.sum(), scatters, 1)
        weights = (cells / (cells + width))[:, None, None]
        covariances = weights * scatters + (1 - weights) * pooled + RIDGE * np.eye(width)
        return cls(cells, centre + means * scale, covariances * np.outer(scale, scale))

    @classmethod
    def fit_unchanged(cls, table: Array, labels: Array, clusters: int) -> "Gaussians":
        """Fit to one date, without the cells that are unusual for their cluster and usual for another.

        Those have changed. An outlier that resembles no other cluster is a rare kind of its own, and stays.
        """
        whole = model = cls.fit(table, labels, clusters)
        limit, occupied = chdtri(table.shape[1], 1 - _USUAL), whole.cells > 0
        for _ in range(_ROUNDS):
            means, whitening = model._marginal(np.arange(table.shape[1]))[:2]
            distances = [(((table - means[k]) @ whitening[k].T) ** 2).sum(axis=1) for k in range(clusters)]
            usual = np.array(distances) <= limit
            kept = usual[labels, np.arange(len(labels))] | ~usual[occupied].any(axis=0)
            kept |= (np.bincount(labels, kept, clusters) < whole.cells / 2)[labels]  # change is the exception
            model = cls.fit(table[kept], labels[kept], clusters)
        return replace(model, cells=whole.cells)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Gaussians":
        return cls(*(np.array(content[name]) for name in ("cells", "means", "covariances")))

    def to_json(self) -> dict[str, Any]:
        return {
            "cells": self.cells.tolist(),
            "means": self.means.tolist(),
            "covariances": self.covariances.tolist(),
        }

    def costs(self, groups: Sequence[Sequence[Array]]) -> Array:
        """-log P for each cell and cluster, from the groups of features that the cell has. NaN without any.

        The features of a group, such as a date, are missing together.
        """
        shape = groups[0][0].shape
        features = np.stack([values for group in groups for values in group], dtype=np.float32)
        features = features.reshape(len(features), -1)
        owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        patterns = np.zeros(features.shape[1], np.int32)
        for number, group in enumerate(groups):
            patterns |= (~np.isnan(group[0]).ravel()).astype(np.int32) << number
        costs = np.full((len(patterns), len(self.cells)), np.nan, np.float32)
        for pattern in np.flatnonzero(np.bincount(patterns)[1:]) + 1:
            used = np.flatnonzero(pattern >> owner & 1)
            gaussian_costs(features, used, np.flatnonzero(patterns == pattern), *self._marginal(used), costs)
        return costs.reshape(*shape, len(self.cells))

    def merged(self, clusters: list[int]) -> tuple[Array, Array]:
        """The mean and the covariance of the cells of these clusters together."""
        shares = self.cells[clusters] / self.cells[clusters].sum()
        offsets = self.means[clusters] - (mean := shares @ self.means[clusters])
        return mean, np.tensordot(shares, self.covariances[clusters], 1) + offsets.T * shares @ offsets

    def distance(self, some: list[int], others: list[int]) -> float:
        """The Bhattacharyya distance between two groups of clusters."""
        (mean, one), (other_mean, other) = self.merged(some), self.merged(others)
        spreads = np.sqrt(np.diag(one + other))  # bands and NDVI differ by far in size
        apart, covariances = (
            (mean - other_mean) / spreads,
            np.array([one, other]) / np.outer(spreads, spreads),
        )
        pooled = covariances.mean(axis=0)
        sizes = np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(covariances)[1].mean()
        return float(apart @ np.linalg.solve(pooled, apart) / 8 + sizes / 2)

    def _marginal(self, used: Array) -> tuple[Array, Array, Array]:
        """The means, whitening matrices and log normalising constants over the features `used` alone."""
        covariances = self.covariances[:, used[:, None], used]
        spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))  # bands and NDVI differ by far in size
        roots = np.linalg.cholesky(covariances / spreads[:, None] / spreads[:, :, None])
        constants = np.log(np.diagonal(roots, axis1=1, axis2=2) * spreads * np.sqrt(2 * np.pi)).sum(axis=1)
        parts = (
            self.means[:, used],
            np.linalg.inv(roots) / spreads[:, None],
            np.where(self.cells, constants, np.inf),
        )
        means, whitening, constants = (np.ascontiguousarray(part, np.float32) for part in parts)
        return means, whitening, constants


def standardisation(table: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each feature. A constant one keeps its scale."""
    present = ~np.isnan(table)
    counts = np.maximum(present.sum(axis=0), 1)
    centre = np.where(present, table, 0).sum(axis=0) / counts
    scale = np.sqrt((np.where(present, table - centre, 0) ** 2).sum(axis=0) / counts)
    return centre, np.where(scale > 1e-6 * np.abs(centre), scale, np.maximum(np.abs(centre), 1))
