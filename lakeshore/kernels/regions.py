"""Connected components of a north-up raster: labelling them, totals over them, and their outlines.

The raster holds links. A cell's value is the sum of MEMBER, if it belongs to any component, and of EAST and
SOUTH, if it is linked to that neighbour. A link joins two cells when both are members.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel

MEMBER, EAST, SOUTH = 1, 2, 4
ALL = MEMBER | EAST | SOUTH


@kernel
def label_components(links: Array) -> tuple[Array, Array]:
    """Label the connected components from 1 in reading order, with 0 for the other cells.

    Also returns the flat index of each component's first cell.
    """
    rows, columns = links.shape
    flat, parents = links.ravel(), np.arange(rows * columns, dtype=np.int32)
    for cell in range(len(flat)):
        if flat[cell] & MEMBER:
            if cell % columns and flat[cell - 1] & MEMBER and flat[cell - 1] & EAST:
                _unite(parents, cell - 1, cell)
            if cell >= columns and flat[cell - columns] & MEMBER and flat[cell - columns] & SOUTH:
                _unite(parents, cell - columns, cell)
    labels, firsts, count = np.zeros(len(flat), np.int32), np.empty(len(flat), np.int32), 0
    for cell in range(len(flat)):
        if flat[cell] & MEMBER and parents[cell] == cell:
            firsts[count] = cell
            count += 1
            labels[cell] = count
        elif flat[cell] & MEMBER:
            labels[cell] = labels[parents[cell]]
    return labels.reshape(rows, columns), firsts[:count].copy()


@helper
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
    labels, _ = label_components(marked * np.uint8(ALL))
    return marked & (np.bincount(labels.ravel()) >= least)[labels]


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


def trace_components(labels: Array) -> tuple[Array, Array, Array]:
    """Trace the outline of each component as closed rings.

    Returns the corners as (row, column), where each ring starts, and where each component's rings start. A
    component's first ring is its shell. Rings touch each other at most, and never themselves.

    GDAL traces the same, but through rasterio's Python objects, which took a tenth of a town's whole run.
    """
    corners, starts, owners = _trace(np.pad(labels, 1))
    order, lengths = np.argsort(owners, kind="stable"), np.diff(starts)
    rings = np.append(0, np.cumsum(lengths[order]))
    corners = corners[np.arange(rings[-1]) + np.repeat(starts[order] - rings[:-1], lengths[order])]
    return corners, rings, np.searchsorted(owners[order], np.arange(labels.max() + 1), "right")


@kernel
def _trace(labels: Array) -> tuple[Array, Array, Array]:
    """Walk with the component on the right, from the top of each cell that no walk has passed yet."""
    width, flat = labels.shape[1], labels.ravel()
    ahead, passed = (1, width, -1, -width), np.zeros(len(flat), np.bool_)
    ends = (1 - width, 1, 0, -width)  # the corner that a side leads to, as the cell north-east of it
    corners, starts, owners = [0][:0], [0], [0][:0]
    for first in range(width, len(flat)):
        label = flat[first]
        if label == 0 or passed[first] or flat[first - width] == label:
            continue
        cell, heading = first, 0
        while True:
            passed[cell] |= heading == 0
            following, left = cell + ahead[heading], (heading + 3) % 4
            corner, before = cell + ends[heading], heading
            if flat[following + ahead[left]] == label:
                cell, heading = following + ahead[left], left
            elif flat[following] == label:
                cell = following
            else:
                heading = (heading + 1) % 4
            if heading != before:
                corners.append(corner)
            if cell == first and heading == 0:
                break
        corners.append(corners[starts[-1]])
        starts.append(len(corners))
        owners.append(label)
    found = np.array(corners)
    return np.column_stack((found // width, found % width - 1)), np.array(starts), np.array(owners)
