"""Groups the values of points by cell or plot, sorts each group, and takes statistics of sorted values.

Sums over sorted values do not depend on the order of the points.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


def sorted_groups(groups: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Sort the values by group and then by size, leaving out group -1.

    Returns the values as float64, and where each group starts and the last ends.
    """
    ordered, starts = _gathered(groups, values, count)
    for begin, end in pairwise(np.unique(starts).tolist()):
        ordered[begin:end].sort()  # NumPy's is vectorised, and ten times as fast as numba's
    return ordered, starts


@kernel
def _gathered(groups: Array, values: Array, count: int) -> tuple[Array, Array]:
    """A counting sort. Group -1 is sorted too, which is quicker than a branch, and then cut off."""
    starts = np.zeros(count + 3, np.int64)
    for group in groups:
        starts[np.uint32(group + 3)] += 1
    starts, ordered = np.cumsum(starts), np.empty(len(groups))
    for i in range(len(groups)):
        row = np.uint32(groups[i] + 2)
        ordered[np.uint64(starts[row])] = values[i]
        starts[row] += 1
    return ordered[starts[1] :], starts[1:-1] - starts[1]


@kernel
def cells_of(x: Array, y: Array, corner: int, cell: int, rows: int, columns: int) -> Array:
    """Each point's flat index into a north-up grid, or -1 outside it.

    The grid's south-western corner is at `corner` on both axes.
    """
    cells = np.empty(len(x), np.int32)
    for i in range(len(x)):
        column, row = np.floor((x[i] - corner) / cell), rows - 1 - np.floor((y[i] - corner) / cell)
        cells[i] = (
            row * columns + column if (min(row, column) >= 0) & (row < rows) & (column < columns) else -1
        )
    return cells


def of_classes(classes: Array, codes: Iterable[int]) -> Array:
    """Mark the points whose class is among `codes`. For a few codes `np.isin` takes ten times as long."""
    marked = np.zeros(len(classes), bool)
    for code in codes:
        marked |= classes == code
    return marked


@kernel
def count_in(groups: Array, which: Array, count: int) -> tuple[Array, Array]:
    """Count the members of each group, and those of them that `which` marks. Group -1 is left out."""
    counts = np.zeros((count + 1, 2), np.int64)
    for i in range(len(groups)):
        counts[np.uint32(groups[i] + 1), np.uint8(which[i])] += 1
    return counts[1:, 0] + counts[1:, 1], counts[1:, 1]


@kernel
def percentile(values: Array, percent: float) -> float:
    """A percentile of one or more sorted values, interpolated as NumPy does."""
    place = percent / 100 * (len(values) - 1)
    below = int(place)
    return values[below] + (place - below) * (values[min(below + 1, len(values) - 1)] - values[below])


@kernel
def moments_of(values: Array) -> tuple[float, float, float, float]:
    """The mean and the population's variance, skewness and excess kurtosis of sorted values.

    The last two are NaN if all values are equal.
    """
    if values[0] == values[-1]:
        return values[0], 0.0, np.nan, np.nan
    mean, second, third, fourth = values.sum() / len(values), 0.0, 0.0, 0.0
    for value in values:
        square = (value - mean) ** 2
        second, third, fourth = second + square, third + square * (value - mean), fourth + square * square
    variance = second / len(values)
    return mean, variance, third / len(values) / variance**1.5, fourth / len(values) / variance**2 - 3
