"""Joins the pulses that several files share, as those of a delivery that is split by class or is an octree.

By itself, such a file seems full of gaps. So where two of them have points, the rows that the pulse streams
found in each file are dropped, and found again in the tile from the points of all. Each block is searched
with the blocks around it and no others, so tiling never shows.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Protocol

import numpy as np

from lakeshore.config.inputs.neighbours import overlap_share
from lakeshore.engine.shuffle.footprint import LONGEST_SILENCE, Stretch
from lakeshore.engine.shuffle.spills import Spill, read_spills
from lakeshore.engine.stages.definitions import THINNED, PulseStream
from lakeshore.grid.points import STEPS, Columns, Fields, concatenate, select
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.io.points.pulses import beams_of, in_sequence, period_range, periods_of, pulse_echoes
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around
from lakeshore.kernels.ordering import rising_order
from lakeshore.kernels.partitioning import extremes, group_by_tile, take

_BLOCK = BLOCK * STEPS


class Flight(Protocol):
    """Where and when a file was flown."""

    @property
    def bounds(self) -> Bounds | None: ...

    @property
    def stretches(self) -> Sequence[Stretch]: ...


def share_pulses(one: Flight, other: Flight) -> bool:
    """Whether two files cover mostly the same ground with the same strip, at the same time."""
    if not (one.bounds and other.bounds and overlap_share(one.bounds, other.bounds) > 0.5):
        return False
    apart = 2 * LONGEST_SILENCE - 1  # a stretch is widened by that much
    return any(
        a[0] == b[0] and max(a[1], b[1]) + apart <= min(a[2], b[2])
        for a in one.stretches
        for b in other.stretches
    )


def sharing_pairs(files: Mapping[str, Flight]) -> list[tuple[str, str]]:
    """The keys of each two sources that `share_pulses`."""
    return [(a, b) for a, b in combinations(files, 2) if share_pulses(files[a], files[b])]


def blocks_to_join(
    pairs: Sequence[tuple[str, str]], spills: Mapping[str, Sequence[Spill]], fields: Fields, side: int
) -> Array:
    """Mark the blocks of a tile with its halo near which both files of a pair have points. Rows run north.

    `spills` are by source. Where most points of a file are duplicates, it is a copy and shares no pulses.
    """
    blocks, near, copied = side // BLOCK, {}, {}
    for key in {key for pair in pairs for key in pair}:
        counts = np.zeros((2, blocks**2), np.int64)  # of all points, and of the duplicates
        for spill in spills.get(key, ()):
            x, y = read_spills({axis: fields[axis] for axis in "xy"}, [spill._replace(kept=None)]).values()
            places = y // _BLOCK * blocks + x // _BLOCK
            counts[0] += np.bincount(places, minlength=blocks**2)
            counts[1] += 0 if spill.kept is None else np.bincount(places[~spill.kept], minlength=blocks**2)
        near[key] = any_around((counts[0] > 0).reshape(blocks, blocks), 1)
        copied[key] = any_around((2 * counts[1] > counts[0]).reshape(blocks, blocks), 1)
    return np.logical_or.reduce([near[a] & near[b] & ~copied[a] & ~copied[b] for a, b in pairs])


def find_again(stream: PulseStream, rows: Columns, points: Columns, joined: Array) -> Columns:
    """Replace the `rows` of a window's pulse stream in the `joined` blocks by those that its points give."""
    parts = [select(rows, ~joined[rows["y"] // _BLOCK, rows["x"] // _BLOCK])]
    timed = np.flatnonzero(pulse_echoes(points)).astype(np.int32)
    order = timed[rising_order(take(points["time"], timed))]
    echoes = {name: take(points[name], order) for name in ("time", "x", "y", "z")}
    echoes |= {axis: echoes[axis].astype(np.int64) for axis in "xy"}
    echoes["beam"] = take(beams_of(points), order)
    for (column, row), members in group_by_tile(echoes["x"], echoes["y"], _BLOCK, _BLOCK):
        if not (min(row, column) >= 0 and max(row, column) < len(joined) and joined[row, column]):
            continue
        pulses = in_sequence({name: take(values, members) for name, values in echoes.items()})
        box = [edge / STEPS for edge in extremes(pulses["x"], pulses["y"])]
        for period in periods_of(pulses):
            found = stream.find(select(pulses, period_range(pulses, *period)), *period, box)
            found = select(found, (found["x"] // _BLOCK == column) & (found["y"] // _BLOCK == row))
            found[THINNED] = np.zeros(len(found["x"]))
            parts.append({name: found[name].astype(values.dtype) for name, values in rows.items()})
    return concatenate(parts)
