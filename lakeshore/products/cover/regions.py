"""Counts and measures connected regions of cells, so that each can be judged as a whole."""

import numpy as np
from scipy import ndimage

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import highest_around
from lakeshore.kernels.selection import NONE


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
        return highest_around(self.labels.astype(np.float32), radius).astype(np.int32) * (self.labels == 0)

    def quantile(self, values: Array, share: float) -> Array:
        """A quantile of each region's values, or NaN if it has none."""
        known = (self.labels > 0) & np.isfinite(values)
        ordered = np.append(values[known][np.lexsort((values[known], self.labels[known]))], NONE)
        counts = self.count(known)
        return ordered[np.where(counts, np.cumsum(counts) - counts + (share * counts).astype(int), -1)]

    def cells(self, chosen: Array) -> Array:
        """Mark the cells of the chosen regions."""
        return np.append(False, chosen[1:]).take(self.labels)
