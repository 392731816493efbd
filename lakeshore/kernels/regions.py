"""Connected components of a north-up raster: labelling them, and totals over them.

The raster holds links. A cell's value is the sum of MEMBER, if it belongs to any component, and of EAST and
SOUTH, if it is linked to that neighbour. A link joins two cells when both are members.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

MEMBER, EAST, SOUTH = 1, 2, 4
ALL = MEMBER | EAST | SOUTH


@kernel
def label_components(links: Array) -> tuple[Array, Array]:
    """Label the connected components from 1 in reading order, with 0 for the other cells.

    Also returns the flat index of each component's first cell.
    """
    rows, columns = links.shape
    flat, parents = links.ravel(), np.arange(rows * columns, dtype=np.int32)
    for row in range(rows):
        line, above, own = links[row], links[max(row - 1, 0)], parents[row * columns :]
        for i in range(1, columns):  # a run of linked cells begins as the children of its first
            is_linked = (line[i] & MEMBER > 0) & (line[i - 1] & (MEMBER | EAST) == MEMBER | EAST)
            own[i] = own[i - 1] if is_linked else own[i]
        for i in range(columns if row else 0):
            if (line[i] & MEMBER > 0) & (above[i] & (MEMBER | SOUTH) == MEMBER | SOUTH):
                _unite(parents, (row - 1) * columns + i, row * columns + i)
    labels, firsts, count = np.zeros(len(flat), np.int32), np.empty(len(flat), np.int32), 0
    for cell in range(len(flat)):
        if flat[cell] & MEMBER and parents[cell] == cell:
            firsts[count] = cell
            count += 1
            labels[cell] = count
        elif flat[cell] & MEMBER:
            labels[cell] = labels[parents[cell]]
    return labels.reshape(rows, columns), firsts[:count].copy()


@inlined
def _unite(parents: Array, one: int, other: int) -> None:
    """Join the sets of two cells (union-find), so that a parent always comes before its child."""
    while parents[one] != parents[other]:
        if parents[one] < parents[other]:
            one, other = other, one
        above = parents[one]
        parents[one] = parents[other]
        if above == one:
            return
        one = above


def without_small(marked: Array, least: int) -> Array:
    """Unmark the components of fewer than `least` cells. Cells that share a side are connected."""
    labels, firsts = label_components(marked * np.uint8(ALL))
    return marked & _in_large(labels.ravel(), len(firsts), least).reshape(marked.shape)


@kernel
def _in_large(labels: Array, count: int, least: int) -> Array:
    sizes, large = np.zeros(count + 1, np.int64), np.empty(len(labels), np.bool_)
    for label in labels.view(np.uint32):
        if sizes[label] < least:  # so that a large component does not make each cell wait for the last
            sizes[label] += 1
    for i, label in enumerate(labels.view(np.uint32)):
        large[i] = sizes[label] >= least
    return large


def totals(name: str, values: Array, labels: Array, count: int) -> Array:
    """The int64 sum for each label from 1 to `count`, or the maximum if the name begins with max_."""
    return _totals(values.ravel().astype(np.int64), labels.ravel(), count, name.startswith("max_"))


@kernel
def _totals(values: Array, labels: Array, count: int, maximum: bool) -> Array:
    result = np.full(count + 1, np.iinfo(np.int64).min if maximum else 0)
    for i in range(len(labels)):
        if labels[i]:
            result[labels[i]] = (
                max(result[labels[i]], values[i]) if maximum else result[labels[i]] + values[i]
            )
    return result[1:]
