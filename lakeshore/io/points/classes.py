"""Gives each point of a span the meaning of its class, after checking the classes against the points.

A class that the user has explained in the catalog is believed as it is.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from lakeshore.grid.classes import FLAGS, Meaning, meaning_table, meant_as
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.io.points.selection import Selection
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.sampling import NO_HEIGHT, count_pairs, look_up_pairs, number_keys, sample_places
from lakeshore.kernels.structure import plane_deviation

# The names of the counts. Each counts the points of the spans that it holds for, but UNKNOWN_CLASS and
# DOUBTFUL_CLASS, which are followed by a code, and count the points of that code.
HAS_GROUND, FEW_GROUND = "has ground", "few ground"
GROUND_ON_TOP, ONLY_GROUND = "ground on top", "only ground"
UNKNOWN_CLASS, DOUBTFUL_CLASS = "unknown class ", "doubtful class "

_BITS = 18  # a cell is 2 ** 18 steps or 2.62 m wide: not a round size, whose edges might all follow walls
_SAMPLE = 15_000  # the checks read whole cells, with about this many points in all
_FEWEST_CELLS = 30  # from which anything is concluded
_HARDLY_ANY, _FEW = 0.002, 0.02  # shares of the points on land that are labelled as ground
_LEVEL_WITH, _LABELLED = 0.15 * STEPS, 0.3  # of the points level with true ground, this share has its label
_HIGH, _MANY_HIGH, _MANY_PASSED = 4 * STEPS, 0.05, 0.02  # ground is seldom this high in a cell, or passed
_UNDER, _MANY_UNDER = 0.5 * STEPS, 0.6  # other points are seldom this far under all the ground of a cell
_MOST_NOISE = 0.12  # the share of a cell's points that may be low noise
_WIRED = 0.6  # no power line covers this share of the cells
_FLAT, _MANY_ROUGH = 0.15 * STEPS, 0.003  # bare ground lies this close to a plane, in all but these cells


class _Sample(NamedTuple):
    points: Columns
    cells: Array  # the number of each point's cell
    size: int  # cells

    def lowest(self, which: Array) -> Array:
        """For each point, the lowest z in its cell among the points that `which` marks."""
        lowest = np.full(self.size, NO_HEIGHT, np.int32)
        np.minimum.at(lowest, self.cells[which], self.points["z"][which])
        return lowest[self.cells].astype(np.int64)

    def above_the_lowest(self, share: float) -> Array:
        """Mark the points that are not among this lowest share of their cell."""
        order, sizes = np.lexsort((self.points["z"], self.cells)), np.bincount(self.cells)
        ranks = np.argsort(order) - (np.cumsum(sizes) - sizes)[self.cells]
        return ranks >= np.floor(share * sizes)[self.cells]


def find_meanings(points: Columns, selection: Selection, counts: Counter[str]) -> Array:
    """Return the `Meaning` of each converted point, and add to `counts` what the checks have found."""
    pairs = count_pairs(points["classification"], points["flags"])
    tally, table = pairs.sum(axis=1), meaning_table(selection.meanings)
    unchecked = np.isin(np.arange(256), [code for code, _ in selection.meanings])
    total, sample = len(points["x"]), _sample(points)
    for code in np.flatnonzero((table == Meaning.UNKNOWN) & (tally > 0)):
        counts[f"{UNKNOWN_CLASS}{code}"] += int(tally[code])
    for code in np.flatnonzero((table == Meaning.WIRE) & (tally > 0) & (tally < 0.9 * total) & ~unchecked):
        covered = len(np.unique(sample.cells[sample.points["classification"] == code]))
        if covered > max(_WIRED * sample.size, _FEWEST_CELLS):
            table[code] = Meaning.UNKNOWN
            counts[f"{DOUBTFUL_CLASS}{code}"] += int(tally[code])

    is_ground = table == Meaning.GROUND
    if ground := tally[is_ground].sum():
        share = ground / tally[(table != Meaning.WATER) & (table < Meaning.WIRE)].sum()
        verdict = HAS_GROUND
        if not unchecked[is_ground].any():
            verdict = _judge_ground(sample, table[sample.points["classification"]], share)
        counts[verdict] += total
        table[is_ground] = Meaning.GROUND if verdict == HAS_GROUND else Meaning.DOUBTFUL_GROUND
    if _holds_only_ground(sample, np.bincount(table, tally, len(Meaning))):
        counts[ONLY_GROUND] += total

    by_flags = np.repeat(table[:, None], pairs.shape[1], axis=1)
    overlap, unclassified = np.arange(pairs.shape[1]) & FLAGS["overlap"] > 0, table == Meaning.UNCLASSIFIED
    if ground and not pairs[np.ix_(is_ground, overlap)].any():  # the producer has passed over the overlap
        by_flags[np.ix_(unclassified, overlap)] = Meaning.OVERLAP
    return look_up_pairs(by_flags, points["classification"], points["flags"])


def _sample(points: Columns) -> _Sample:
    chosen = sample_places(points["x"], points["y"], _BITS, _SAMPLE / max(len(points["x"]), 1))
    names = ("x", "y", "z", "classification", "return_number", "echo_count")
    sample = select({name: points[name] for name in names}, np.flatnonzero(chosen))
    keys = ((sample["y"] >> _BITS) << 32) + (sample["x"] >> _BITS)
    return _Sample(sample, *number_keys(keys))


def _judge_ground(sample: _Sample, meanings: Array, share: float) -> str:
    """HAS_GROUND, FEW_GROUND or GROUND_ON_TOP. `share` is that of the ground among the points on land."""
    if share < _HARDLY_ANY:
        return FEW_GROUND
    ground, z = meanings == Meaning.GROUND, sample.points["z"]
    on_land = (meanings != Meaning.WATER) & (meanings < Meaning.WIRE)
    if sample.size < _FEWEST_CELLS or not ground.any():
        return HAS_GROUND
    floor = sample.lowest(ground)
    if share < _FEW and ground[on_land & (np.abs(z - floor) <= _LEVEL_WITH)].mean() < _LABELLED:
        return FEW_GROUND
    high = (z - sample.lowest(on_land) > _HIGH)[ground].mean()
    if high > _MANY_HIGH:  # look again, since the lowest points may be noise
        high = (z - sample.lowest(on_land & sample.above_the_lowest(_MOST_NOISE)) > _HIGH)[ground].mean()
    passed = sample.points["return_number"] < sample.points["echo_count"]
    # A cliff has ground high in its cells too, but no pulse goes on through that.
    if high > _MANY_HIGH and (
        passed[ground].mean() > _MANY_PASSED if passed.any() else high > 2 * _MANY_HIGH
    ):
        return GROUND_ON_TOP
    others = on_land & ~ground & (floor < NO_HEIGHT)
    if (
        others.sum() > max(ground.sum() / 10, _FEWEST_CELLS)
        and (floor - z > _UNDER)[others].mean() > _MANY_UNDER
    ):
        return GROUND_ON_TOP
    return HAS_GROUND


def _holds_only_ground(sample: _Sample, tally: Array) -> bool:
    """Whether nothing stands on the ground, by the classes or else by the heights. `tally` is by meaning."""
    if tally[Meaning.VEGETATION] or tally[Meaning.BUILDING] or sample.size < _FEWEST_CELLS:
        return False
    points = sample.points
    if (points["return_number"] < points["echo_count"]).mean() > _MANY_ROUGH:
        return False
    x, y = ((points[axis] % 2**_BITS).astype(np.int32) for axis in "xy")
    deviation = plane_deviation(sample.cells.astype(np.int32), x, y, points["z"], sample.size)
    deviation = deviation[np.bincount(sample.cells) > 4]
    if tally[Meaning.GROUND] and meant_as(np.flatnonzero(tally), Meaning.GROUND, Meaning.WATER).all():
        return True
    return len(deviation) >= _FEWEST_CELLS and bool((deviation > _FLAT).mean() < _MANY_ROUGH)
