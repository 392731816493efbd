"""Sorts values that mostly come in rising runs, as GPS times do, and finds the runs of equal values."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_SHORTEST_RUN = 100  # values on average, below which NumPy's sort is the faster
_MOST_MOVES = 8  # of a run past another, for each value


def rising_order(values: Array) -> Array:
    """The int32 indices that sort the values, which must not be NaN. Equal ones may come in any order."""
    falls = np.flatnonzero(values[1:] < values[:-1]) + 1
    if len(falls) * _SHORTEST_RUN < len(values):
        starts = np.append(0, falls)
        first = np.argsort(values[starts])
        if len(order := _merge(values, starts[first], np.append(falls, len(values))[first])):
            return order
    return np.argsort(values, kind="stable").astype(np.int32)


@kernel
def _merge(values: Array, heads: Array, ends: Array) -> Array:
    """Merge all runs at once, or return an empty array if they interlock so closely that this is slow.

    The runs are kept in the order of their next values, and the first gives all that it can.
    """
    order, filled, spent = np.empty(len(values), np.int32), np.uint64(0), 0
    moves = _MOST_MOVES * len(values)
    while spent < len(heads):
        i, end = np.uint64(heads[spent]), np.uint64(ends[spent])
        limit = values[heads[spent + 1]] if spent + 1 < len(heads) else values[end - np.uint64(1)]
        while i < end and values[i] <= limit:
            order[filled] = i
            i, filled = i + np.uint64(1), filled + np.uint64(1)
        if i == end:
            spent += 1
            continue
        place = spent
        while place + 1 < len(heads) and values[heads[place + 1]] < values[i]:
            heads[place], ends[place] = heads[place + 1], ends[place + 1]
            place += 1
        heads[place], ends[place] = i, end
        moves -= place - spent
        if moves < 0:
            return order[:0]
    return order


def run_starts(*keys: Array) -> Array:
    """Where each run of equal keys starts, and where the last one ends."""
    if len(keys[0]) == 0:
        return np.zeros(1, np.int64)
    changes = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(keys[0])]])
