"""Multiresolution segmentation after Baatz and Schäpe: neighbours merge while they stay alike enough.

In each round, two regions merge when each is the other's cheapest neighbour. No scan order affects that.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel


@kernel
def merge_regions(values: Array, keys: Array, scale: float, shape: float, compactness: float) -> Array:
    """Segment an image. Each cell gets the flat index of its segment's first cell, or -1 where it is NaN.

    `values` are (rows, columns, bands). `keys`, a random number for each cell, break ties.
    """
    rows, columns, bands = values.shape
    flat, keys = values.reshape(-1, bands), keys.ravel()
    sums = np.empty((len(flat), 2 + 2 * bands))  # cells, perimeter, and each band's sum and sum of squares
    boxes, parents = np.empty((len(flat), 4), np.int32), np.arange(len(flat), dtype=np.int32)
    edges, count = np.empty((2 * len(flat), 3), np.int32), 0  # two regions, and the length of their border
    for i in range(len(flat)):
        row, column = divmod(i, columns)
        sums[i, 0], sums[i, 1] = 1, 4
        boxes[i, 0], boxes[i, 1], boxes[i, 2], boxes[i, 3] = -row, -column, row + 1, column + 1
        for band in range(bands):
            sums[i, 2 + band], sums[i, 2 + bands + band] = flat[i, band], np.float64(flat[i, band]) ** 2
        if np.isnan(flat[i, 0]):
            parents[i] = -1
            continue
        for other, inside in ((i + 1, column + 1 < columns), (i + columns, row + 1 < rows)):
            if inside and not np.isnan(flat[other, 0]):
                edges[count, 0], edges[count, 1], edges[count, 2] = i, other, 1
                count += 1
    _merge_all(sums, boxes, parents, edges[:count], keys, scale**2, (shape, compactness))
    for i in range(len(parents)):
        if parents[i] >= 0:
            parents[i] = parents[parents[i]]
    return parents.reshape(rows, columns)


@helper
def _merge_all(
    sums: Array,
    boxes: Array,
    parents: Array,
    edges: Array,
    keys: Array,
    most: float,
    weights: tuple[float, float],
) -> None:
    """Merge until no pair costs less than `most`. The earlier region becomes the parent of the later one."""
    alone = np.array([_heterogeneity(sums, boxes, i, i, -1, weights) for i in range(len(sums))])
    best, slots = np.full(len(sums), -1, np.int32), np.full(len(sums), -1, np.int32)
    costs = np.full(len(edges), np.nan)
    while True:
        for e in range(len(edges)):
            a, b = edges[e, 0], edges[e, 1]
            if np.isnan(costs[e]):
                costs[e] = _heterogeneity(sums, boxes, a, b, edges[e, 2], weights) - alone[a] - alone[b]
                costs[e] += 1e-6 * ((keys[a] + keys[b]) % 1)
            if costs[e] < most:
                for region in (a, b):
                    if best[region] < 0 or costs[e] < costs[best[region]]:
                        best[region] = e
        chosen = [e for e in range(len(edges)) if best[edges[e, 0]] == e == best[edges[e, 1]]]
        if not chosen:
            return
        for e in range(len(edges)):
            best[edges[e, 0]] = best[edges[e, 1]] = -1
        for e in chosen:
            a, b = edges[e, 0], edges[e, 1]
            alone[a] = _heterogeneity(sums, boxes, a, b, edges[e, 2], weights)
            for k in range(sums.shape[1]):
                sums[a, k] += sums[b, k]
            for k in range(4):
                boxes[a, k] = max(boxes[a, k], boxes[b, k])
            sums[a, 1] -= 2 * edges[e, 2]
            parents[b] = a
            best[a] = best[b] = -2
        count = _join_edges(edges, costs, parents, best, slots)
        edges, costs = edges[:count], costs[:count]


@helper
def _heterogeneity(
    sums: Array, boxes: Array, a: int, b: int, border: int, weights: tuple[float, float]
) -> float:
    """The heterogeneity of regions a and b together, or of a alone if `border` is negative."""
    both, bands, colour = border >= 0, sums.shape[1] // 2 - 1, 0.0
    cells, perimeter = sums[a, 0] + both * sums[b, 0], sums[a, 1] + both * (sums[b, 1] - 2 * border)
    for k in range(2, 2 + bands):
        total, squares = sums[a, k] + both * sums[b, k], sums[a, k + bands] + both * sums[b, k + bands]
        colour += np.sqrt(max(cells * squares - total * total, 0.0))  # cells times their deviation
    around = 0
    for k in range(4):
        around += 2 * max(boxes[a, k], boxes[b, k])
    shape, compactness = weights
    form = compactness * perimeter * np.sqrt(cells) + (1 - compactness) * cells * perimeter / around
    return (1 - shape) * colour + shape * form


@helper
def _join_edges(edges: Array, costs: Array, parents: Array, marks: Array, slots: Array) -> int:
    """Renew, in place, the edges of the regions marked -2. Returns how many edges there are now."""
    renewed, following = np.empty((len(edges), 3), np.int32), np.empty(len(edges), np.int32)
    count, waiting = 0, 0
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        if marks[a] == marks[b] == -1:
            edges[count, 0], edges[count, 1], edges[count, 2], costs[count] = a, b, edges[e, 2], costs[e]
            count += 1
            continue
        a, b = min(parents[a], parents[b]), max(parents[a], parents[b])
        if a == b:
            continue
        duplicate = slots[a]  # the head of a's list
        while duplicate >= 0 and renewed[duplicate, 1] != b:
            duplicate = following[duplicate]
        if duplicate >= 0:
            renewed[duplicate, 2] += edges[e, 2]
        else:
            renewed[waiting, 0], renewed[waiting, 1], renewed[waiting, 2] = a, b, edges[e, 2]
            following[waiting], slots[a] = slots[a], waiting
            waiting += 1
    for e in range(waiting):
        a, b = renewed[e, 0], renewed[e, 1]
        edges[count + e, 0], edges[count + e, 1], edges[count + e, 2] = a, b, renewed[e, 2]
        costs[count + e] = np.nan
        marks[a] = marks[b] = slots[a] = -1
    return count + waiting
