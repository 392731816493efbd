"""Finds the pairs among many boxes, or many intervals, that overlap or touch."""

import numpy as np

from lakeshore.kernels.compiling import Array


def meeting_boxes(boxes: Array) -> Array:
    """The numbers of each two boxes that meet, as two rows. Each pair comes in both orders.

    `boxes` has a row of west, south, east and north for each. The pairs are ordered by their first.
    """
    if len(boxes) < 2:
        return np.empty((2, 0), np.intp)
    import shapely  # a run of one file need not load it

    shapes = shapely.box(*boxes.T)
    pairs = shapely.STRtree(shapes).query(shapes)
    return pairs[:, pairs[0] != pairs[1]]


def meeting_intervals(groups: Array, firsts: Array, lasts: Array) -> Array:
    """The numbers of each two intervals of one group that meet, as two rows. Each pair comes once."""
    ends, places = np.unique(np.stack([firsts, lasts]), return_inverse=True)
    begin, end = places.reshape(2, -1) + groups * len(ends)
    order = np.argsort(begin, kind="stable")
    counts = np.searchsorted(begin[order], end[order], "right") - np.arange(len(order)) - 1
    one, steps = numbered(counts)
    return order[np.stack([one, one + steps + 1])]


def numbered(counts: Array) -> tuple[Array, Array]:
    """Repeat each number so many times. The second array counts its repeats from 0."""
    numbers = np.repeat(np.arange(len(counts)), counts)
    return numbers, np.arange(len(numbers)) - (np.cumsum(counts) - counts)[numbers]
