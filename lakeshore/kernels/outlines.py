"""Traces the outlines of labelled components in a north-up raster, and writes them and points as WKB.

GDAL traces the same, but through Python objects for each polygon, which takes many times as long.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

_LITTLE_ENDIAN, _POINT, _POLYGON = 1, 1, 3  # as WKB numbers them


def outline_components(labels: Array, west: float, north: float, cell: float) -> tuple[Array, Array]:
    """Return the bytes of one polygon for each label from 1 up, and where each starts and the last ends.

    They are in the form of `shapely.normalize`: a shell runs clockwise, each ring begins at its south-western
    corner, and the holes with the most corners come first. Rings touch each other at most, never themselves.
    """
    corners, starts, owners = _trace(np.pad(labels, 1))
    is_hole = np.ones(len(owners), bool)
    is_hole[np.unique(owners, return_index=True)[1]] = False
    row, column = corners[starts[:-1]].T
    order = np.lexsort((row, -column, -np.diff(starts), is_hole, owners))
    places = (corners[:, ::-1] * (cell, -cell) + (west, north)).astype("<f8", order="C")
    return _as_wkb(places.view(np.uint8).ravel(), 16 * starts, order, np.bincount(owners)[1:])


def points_as_wkb(x: Array, y: Array) -> Array:
    """The bytes of each point, as an array of objects."""
    records = np.empty(len(x), [("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
    records["order"], records["kind"], records["x"], records["y"] = _LITTLE_ENDIAN, _POINT, x, y
    return records.view(f"V{records.itemsize}").astype(object)


@kernel
def _as_wkb(coordinates: Array, starts: Array, order: Array, ring_counts: Array) -> tuple[Array, Array]:
    """Ring i has the bytes from `starts[i]` of the `coordinates`. `order` lists the rings by polygon."""
    content = np.empty(9 * len(ring_counts) + 4 * len(order) + len(coordinates), np.uint8)
    ends, done = np.zeros(len(ring_counts) + 1, np.int64), 0
    for polygon, count in enumerate(ring_counts):
        content[ends[polygon]] = _LITTLE_ENDIAN
        at = _add_number(content, _add_number(content, ends[polygon] + 1, _POLYGON), count)
        for ring in order[done : done + count]:
            own = coordinates[starts[ring] : starts[ring + 1]]
            at = _add_number(content, at, len(own) // 16)
            for i in range(len(own)):
                content[np.uint64(at + i)] = own[i]
            at += len(own)
        ends[polygon + 1], done = at, done + count
    return content, ends


@inlined
def _add_number(content: Array, at: int, number: int) -> int:
    """Write a uint32, and return the place after it."""
    for byte in range(4):
        content[at + byte] = number >> 8 * byte & 255
    return at + 4


@kernel
def _trace(labels: Array) -> tuple[Array, Array, Array]:
    """Walk with the component on the right, from the top of each cell that no walk has passed yet.

    Returns the corners of closed rings as (row, column), where each ring starts, and its label.
    """
    width, flat = labels.shape[1], labels.ravel()
    ahead, passed = (1, width, -1, -width), np.zeros(len(flat), np.bool_)
    ends = (1 - width, 1, 0, -width)  # the corner that a side leads to, as the cell north-east of it
    corners, starts, owners = [0][:0], [0], [0][:0]
    for first in range(width, len(flat)):
        label = flat[first]
        if label == 0 or passed[first] or flat[first - width] == label:
            continue
        cell, heading, ring = first, 0, [0][:0]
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
                ring.append(corner)
            if cell == first and heading == 0:
                break
        begin = 0
        for i, corner in enumerate(ring):
            if (corner % width, -corner) < (ring[begin] % width, -ring[begin]):
                begin = i
        for i in range(begin, begin + len(ring) + 1):
            corners.append(ring[i if i < len(ring) else i - len(ring)])
        starts.append(len(corners))
        owners.append(label)
    found = np.array(corners)
    return np.column_stack((found // width, found % width - 1)), np.array(starts), np.array(owners)
