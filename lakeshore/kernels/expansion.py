"""Smooths classes with graph cuts: α-expansion for the Potts model (Boykov, Veksler and Zabih, 2001).

The labels minimise, approximately, the cells' costs plus β for each pair of neighbours that differ. A cell
whose best label leads by more than all its neighbours could weigh keeps that label in every optimal move, so
it gets no node. Each label keeps its flow from one of its moves to the next, and only the nodes beside a
change are set up again. Costs are whole numbers, so no result depends on the order of a sum.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.maxflow import NO_LINK, max_flow

MASKED = -1
STEPS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])
"""The (row, column) offsets of a cell's neighbours, in opposite pairs. The first four share a side."""
_BETA = 1 << 24  # β in the graph's units. No capacity passes 41 β, which 32 bits hold.


def expand(costs: Array, beta: float, neighbours: int = 4, start: Array | None = None) -> Array:
    """Choose each cell's label from costs of shape (rows, columns, labels).

    A cell with a NaN, or without a finite cost, is MASKED. The moves begin at `start`, where that is not
    MASKED, and else at each cell's cheapest label.
    """
    labels, undecided, spread = _cheapest(costs, beta * neighbours)
    if beta > 0 and undecided.any():
        cells = np.flatnonzero(undecided)
        # Once no border can pay, a larger β changes nothing but the precision of the costs.
        unary, links = _graph(costs, labels, cells, STEPS[:neighbours], min(beta, 2 * spread or beta))
        current = labels.ravel()[cells]
        if start is not None:
            current = np.where(start.ravel()[cells] == MASKED, current, start.ravel()[cells]).astype(np.int32)
        _move_until_settled(unary, links, current)
        labels.ravel()[cells] = current
    return labels


def _move_until_settled(costs: Array, links: Array, labels: Array) -> None:
    """Expand each label in turn, in place, until a move of every label has changed nothing."""
    count = len(costs)
    surplus, residual = np.zeros(costs.shape, np.int32), np.zeros((count, *links.shape), np.int32)
    disturbed = np.zeros(len(links), np.int32)  # the last move that changed a node or its neighbour
    move = last_change = 0
    while move < last_change + count:
        alpha = move % count
        _set_up(alpha, costs, links, labels, disturbed >= move - count, surplus[alpha], residual[alpha])
        if len(won := np.flatnonzero(max_flow(surplus[alpha], residual[alpha], links))):
            _relabel(won, alpha, move, links, labels, disturbed)
            last_change = move + 1
        move += 1


@kernel
def _cheapest(costs: Array, reach: float) -> tuple[Array, Array, float]:
    """Find each cell's cheapest label.

    Also returns where the second cheapest is within `reach` of it, and the sum over all cells of the range of
    their finite costs.
    """
    rows, columns, count = costs.shape
    labels, undecided, spread = np.empty((rows, columns), np.int32), np.zeros((rows, columns), np.bool_), 0.0
    for row in range(rows):
        for column in range(columns):
            best, lowest, second, highest, valid = 0, np.inf, np.inf, -np.inf, True
            for label in range(count):
                cost = costs[row, column, label]
                valid &= cost == cost
                best = label if cost < lowest else best
                lowest, second = min(lowest, cost), min(second, max(lowest, cost))
                highest = max(highest, cost if cost < np.inf else highest)
            valid &= np.isfinite(lowest)
            labels[row, column] = best if valid else MASKED
            undecided[row, column] = valid & (second - lowest <= reach)
            spread += highest - lowest if valid else 0.0
    return labels, undecided, spread


@kernel
def _graph(costs: Array, labels: Array, cells: Array, steps: Array, beta: float) -> tuple[Array, Array]:
    """Build the undecided cells' (labels, nodes) costs, which count their decided neighbours, and links."""
    rows, columns, count = costs.shape
    nodes = np.full(rows * columns, -1, np.int32)
    for node, cell in enumerate(cells):
        nodes[cell] = node
    unary, links = np.empty((count, len(cells)), np.int32), np.full((len(cells), len(steps)), -1, np.int32)
    hopeless = 2.0 * len(steps) + 1  # β above the cheapest label: no move from a settled one would take it
    for node, cell in enumerate(cells):
        row, column = cell // columns, cell % columns
        lowest = np.float64(costs[row, column, labels[row, column]])
        for label in range(count):
            unary[label, node] = int(min((costs[row, column, label] - lowest) / beta, hopeless) * _BETA + 0.5)
        for way in range(len(steps)):
            r, c = row + steps[way, 0], column + steps[way, 1]
            if 0 <= r < rows and 0 <= c < columns and labels[r, c] != MASKED:
                links[node, way] = nodes[r * columns + c]
                if links[node, way] < 0:
                    unary[labels[r, c], node] -= _BETA
    return unary, links


@kernel
def _set_up(
    alpha: int, costs: Array, links: Array, labels: Array, stale: Array, surplus: Array, residual: Array
) -> None:
    """Rebuild the move's graph at the `stale` nodes, keeping as much of its earlier flow as still fits.

    The source side takes α. Two neighbours of one label cost β when only one does. Two of different labels
    save β when both do, which is β/2 for each and a link of β/2.
    """
    for node in range(len(labels)):
        if not stale[node]:
            continue
        label = labels[node]
        gain = costs[label, node] - costs[alpha, node]
        for way in range(links.shape[1]):
            other = np.uint32(links[node, way])
            if other == NO_LINK:
                continue
            pull = _BETA if labels[other] == alpha else 0 if labels[other] == label else _BETA // 2
            capacity = 0 if label == alpha else _BETA - pull
            flow = min(max((residual[other, way ^ 1] - residual[node, way]) >> 1, -capacity), capacity)
            residual[node, way], residual[other, way ^ 1] = capacity - flow, capacity + flow
            gain += pull - flow
        surplus[node] = 0 if label == alpha else gain


@kernel
def _relabel(won: Array, alpha: int, move: int, links: Array, labels: Array, disturbed: Array) -> None:
    for node in won:
        labels[node], disturbed[node] = alpha, move
        for way in range(links.shape[1]):
            if links[node, way] >= 0:
                disturbed[links[node, way]] = move
