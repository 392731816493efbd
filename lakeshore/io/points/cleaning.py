"""Drops the points that must not count: outliers far from all others, and duplicates.

An outlier would stretch the map and the flown area out to it. Duplicates are points that two files both hold,
as files cut with a buffer do, or that one file holds twice. The first copy counts.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.ept import is_octree_node
from lakeshore.io.points.faults import damaged
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.sampling import hash_to_16_bits

MIN_OUTLIER_DISTANCE = 2000  # metres from the rest, and further than the rest is wide
_FARTHEST = 150_000  # metres from the middle, beyond which no point is believed
_MOST_OUTLIERS = 100  # places, counted as distinct values of x
_OUTLIER_SHARE = 0.01  # of the points, which is cut from each end to find the extent of the rest
_SAMPLE = 20_000
STAMP = "stamp"  # a column for finding duplicates, where no stage needs the time and the return number
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def without_outliers(points: Columns, path: Path) -> Columns:
    """Drop the few points of one span that lie far from the rest in x or y.

    Up to 100 such places are dropped. More are a second surveyed site, and stay. More than 100 that are over
    150 km off are what a damaged LAZ chunk decodes to, and the file is refused.
    """
    if is_octree_node(path):  # whose points are spread thinly over a whole survey
        return points
    step = len(points["x"]) // _SAMPLE + 1
    far, apart = np.zeros((2, len(points["x"])), bool)
    for values in (points["x"], points["y"]):
        low, middle, high = np.quantile(
            values[::step], (_OUTLIER_SHARE, 0.5, 1 - _OUTLIER_SHARE), method="nearest"
        )
        margin = max(MIN_OUTLIER_DISTANCE * STEPS, high - low)
        apart |= (values < low - margin) | (values > high + margin)
        far |= (values < middle - _FARTHEST * STEPS) | (values > middle + _FARTHEST * STEPS)
    if len(np.unique(points["x"][far])) > _MOST_OUTLIERS:
        raise damaged(path, "is damaged: its points are scattered over hundreds of kilometres")
    outliers = far | apart if len(np.unique(points["x"][apart])) <= _MOST_OUTLIERS else far
    return select(points, ~outliers) if outliers.any() else points


def stamps(columns: Mapping[str, Array]) -> Array:
    """16 bits of each row's GPS time and return number, which tell echoes at one place apart."""
    if STAMP in columns:
        return columns[STAMP]
    time = np.ascontiguousarray(columns["time"]).view(np.uint64)
    return hash_to_16_bits(time, columns.get("return_number", np.zeros(len(time), np.uint8)))


def point_keys(columns: Mapping[str, Array], which: Array | slice = slice(None)) -> Array:
    """A number for each of the rows that `which` picks, which is equal for duplicates."""
    keys = stamps(columns)[which].astype(np.uint64) * _HASH_MULTIPLIER
    for values in (columns[axis][which] for axis in "xyz" if axis in columns):
        keys = (keys ^ (keys >> np.uint64(31)) ^ values.astype(np.uint64)) * _HASH_MULTIPLIER
    return keys


def first_copies(keys: Array) -> Array:
    """Mark the first of each set of equal keys."""
    first = np.zeros(len(keys), bool)
    first[np.unique(keys, return_index=True)[1]] = True
    return first


def shared_boxes(files: Mapping[str, tuple[Bounds, Sequence[float]]]) -> dict[str, list[Bounds]]:
    """For each file, the boxes in which it overlaps another that was flown at the same time.

    `files` gives each one's bounds, and its first and last time.
    """
    boxes: dict[str, list[Bounds]] = {}
    ordered = sorted(files.items(), key=lambda item: item[1][0].west)
    wests = [bounds.west for _, (bounds, _) in ordered]
    pairs = (
        (file, other)
        for i, file in enumerate(ordered)
        for other in ordered[i + 1 : bisect_left(wests, file[1][0].east)]
    )
    for (a, (one, first)), (b, (other, second)) in pairs:
        box = one.within(other)
        if min(box.width, box.height) > 0 and first[0] <= second[1] and second[0] <= first[1]:
            for key in (a, b):
                boxes.setdefault(key, []).append(box)
    return boxes


@dataclass
class DuplicateFilter:
    """Finds the points that an earlier file also held. It is given the points of one file after another."""

    _seen: list[tuple[str, set[tuple[float, ...]], Array]] = field(default_factory=list)

    def unseen(self, file: str, columns: Mapping[str, Array], boxes: Sequence[Sequence[float]]) -> Array:
        """Which of these points no earlier file had. `boxes` are in the units of `x` and `y`."""
        x, y, near = columns["x"], columns["y"], np.zeros(len(columns["x"]), bool)
        for west, south, east, north in boxes:
            near |= (x >= west - 1) & (x <= east + 1) & (y >= south - 1) & (y <= north + 1)
        keys = point_keys(columns, near)
        ours = {tuple(box) for box in boxes}  # two files that overlap have that box in common
        earlier = [seen for other, theirs, seen in self._seen if other != file and ours & theirs]
        order = np.argsort(keys)
        keys, repeated = keys[order], np.zeros(len(keys), bool)
        self._seen.append((file, ours, keys))
        for seen in earlier if len(keys) else ():
            if len(seen) < len(keys):  # the fewer are looked up among the more
                seen = seen[keys[np.minimum(np.searchsorted(keys, seen), len(keys) - 1)] == seen]
            if len(seen):
                repeated[order] |= seen[np.minimum(np.searchsorted(seen, keys), len(seen) - 1)] == keys
        near[near] = repeated
        return ~near
