"""Drops the points that must not count: outliers far from all others, and duplicates between files.

An outlier would stretch the map and the flown area out to it. Duplicates are points that two files both hold,
as files cut with a buffer do. The first file's copy counts.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.header import damaged
from lakeshore.kernels.compiling import Array

MIN_OUTLIER_DISTANCE = 2000  # metres from the rest, and further than the rest is wide
_FARTHEST = 150_000  # metres from the middle, beyond which no point is believed
_MOST_OUTLIERS = 100  # places, counted as distinct values of x
_OUTLIER_SHARE = 0.01  # of the points, which is cut from each end to find the extent of the rest
_SAMPLE = 20_000
TIME_BITS_COLUMN = "stamp"  # finds duplicates in place of the time, if no stage needs that
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def without_outliers(points: Columns, path: Path) -> Columns:
    """Drop the few points of one span that lie far from the rest in x or y.

    Up to 100 such places are dropped. More are a second surveyed site, and stay. More than 100 that are over
    150 km off are what a damaged LAZ chunk decodes to, and the file is refused.
    """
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


def time_bits(time: Array) -> Array:
    """The lowest 16 bits of each GPS time, which tell the echoes of two strips apart."""
    return np.ascontiguousarray(time).view(np.uint64).astype(np.uint16)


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
        keys = np.zeros(np.count_nonzero(near), np.uint64)
        when = time_bits(columns["time"][near]) if "time" in columns else columns[TIME_BITS_COLUMN][near]
        for values in (when, *(columns[axis][near] for axis in "xyz" if axis in columns)):
            keys = (keys ^ (keys >> np.uint64(31)) ^ values.astype(np.uint64)) * _HASH_MULTIPLIER
        ours = {tuple(box) for box in boxes}  # two files that overlap have that box in common
        earlier = [seen for other, theirs, seen in self._seen if other != file and ours & theirs]
        self._seen.append((file, ours, keys))
        near[near] = np.isin(keys, np.concatenate(earlier)) if earlier else False
        return ~near
