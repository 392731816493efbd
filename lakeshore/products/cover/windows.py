"""The input of the cover's decision, and the moving windows in which it reads that."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import window_means
from lakeshore.products.cover.layers import LOW

NONE = np.float32(np.nan)


class Limit(NamedTuple):
    """Where a sign changes from against to for. The scale is negative if less speaks for it."""

    value: float
    scale: float

    def score(self, values: Array) -> Array:
        """The number of scales by which each value is on the right side of the limit."""
        return (values - np.float32(self.value)) / np.float32(self.scale)


@dataclass(frozen=True)
class CoverCells:
    """North-up rasters in cells of 1 m, as `layers` describes them. Their sides are whole blocks."""

    echoes: Array
    raised: Array
    tall: Array
    split: Array
    height: Array
    surface: Array
    bottom: Array
    roughness: Array
    label: Array
    flown: Array  # or with an echo
    ground: Array  # the terrain in the cells of 2 m that hold a ground echo

    def __getitem__(self, part: tuple[slice, slice]) -> "CoverCells":
        return CoverCells(*(getattr(self, field.name)[part] for field in fields(self)))

    @cached_property
    def seen(self) -> Array:
        return self.echoes > 0

    @cached_property
    def bare(self) -> Array:
        return self.height <= LOW


def share_around(values: Array, radius: int) -> Array:
    """The mean of each cell's square window, with 0 beyond the raster."""
    return window_means(np.ascontiguousarray(values, np.float32), radius)


def ratio_around(values: Array, weights: Array, radius: int) -> Array:
    """The sum of the values in each cell's window over that of the weights, or NaN without any weight."""
    total = share_around(weights, radius)
    return share_around(values, radius) / np.where(total > 0.5 / (2 * radius + 1) ** 2, total, NONE)


def mean_around(values: Array, radius: int) -> Array:
    """The mean of the values in each cell's window, ignoring NaN."""
    known = np.isfinite(values)
    return ratio_around(np.where(known, values, np.float32(0)), known, radius)


def filled(values: Array, radius: int) -> Array:
    """The values, with each NaN replaced by the mean of its window."""
    return np.where(np.isnan(values), mean_around(values, radius), values)


class Regions:
    """The connected regions of the marked cells, each with the ring of cells around it."""

    def __init__(self, marked: Array) -> None:
        self.labels, count = ndimage.label(marked, np.ones((3, 3)))
        self._size = count + 1

    def count(self, cells: Array, labels: Array | None = None) -> Array:
        """The number of the marked `cells` in each region, or in each ring. The first is for no region."""
        return np.bincount((self.labels if labels is None else labels)[cells], minlength=self._size)

    def ring(self, radius: int) -> Array:
        """For each cell outside all regions, the label of one that is within `radius`, or 0."""
        return np.where(self.labels, 0, ndimage.maximum_filter(self.labels, 2 * radius + 1))

    def quantile(self, values: Array, share: float) -> Array:
        """A quantile of each region's values, or NaN if it has none."""
        known = (self.labels > 0) & np.isfinite(values)
        ordered = np.append(values[known][np.lexsort((values[known], self.labels[known]))], NONE)
        counts = self.count(known)
        return ordered[np.where(counts, np.cumsum(counts) - counts + (share * counts).astype(int), -1)]

    def cells(self, chosen: Array) -> Array:
        """Mark the cells of the chosen regions."""
        return np.append(False, chosen[1:])[self.labels]
