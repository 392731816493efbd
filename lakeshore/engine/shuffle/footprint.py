"""Traces a file's footprint: the ground that its pulses swept, whether or not an echo came back.

A footprint holds, for each strip and each short moment of flight, the corners of the convex hull of its
echoes. Hulls of the same moment from neighbouring files join exactly, so a lake that lies across a file
border is as well covered as one inside a file.
"""

import itertools

import numpy as np

from lakeshore.grid.points import STEPS, Columns
from lakeshore.io.points.pulses import CHANNELS, cut_by_time
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.hulls import convex_hulls, fill_hulls
from lakeshore.kernels.ordering import run_starts

MOMENT = 0.25  # seconds: about 15 m of flight, short enough to follow the roll of a swath's edge
LONGEST_SILENCE = 40  # moments without an echo that are still taken for water under a straight flight
WIDEST = 20_000  # metres; a wider hull joins separate places, not flown ground
UNTIMED = -1  # the strip of points without GPS time, which share one hull for each file and source id

Footprint = Array  # rows of strip, moment, x, y; ordered by strip and moment
Stretch = tuple[int, int, int]  # strip, first moment, last moment


def trace(points: Columns, pulses: Columns) -> Footprint:
    """Trace the footprint of one span from its points and their pulses."""
    starts, moments = cut_by_time(pulses, MOMENT)
    corners, corner_starts = convex_hulls(pulses["x"], pulses["y"], starts)
    strip, moment = pulses["beam"][corners] // CHANNELS, moments.repeat(np.diff(corner_starts))
    timed = [strip, moment, pulses["x"][corners], pulses["y"][corners]]
    rest = np.flatnonzero(points["time"] == 0)
    apart = points["source_id"][rest].astype(np.int64) * 2 * LONGEST_SILENCE
    untimed = [np.full(len(rest), UNTIMED), apart, points["x"][rest], points["y"][rest]]
    return merge([np.column_stack(timed), np.column_stack(untimed)])


def merge(footprints: list[Footprint]) -> Footprint:
    """Combine footprints into one, with a single hull for each strip and moment."""
    rows = joined(footprints)
    corners, _ = convex_hulls(rows[:, 2].copy(), rows[:, 3].copy(), run_starts(rows[:, 0], rows[:, 1]))
    return rows[corners]


def joined(footprints: list[Footprint]) -> Footprint:
    """Put footprints together in order. Unlike `merge`, this keeps the corners that lie inside a hull."""
    rows = np.concatenate(footprints)
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def stretches(footprint: Footprint) -> list[Stretch]:
    """List the times when each strip was over the file, widened at both ends by `LONGEST_SILENCE`."""
    strip, moment = footprint[footprint[:, 0] != UNTIMED, :2].T
    flights = np.cumsum(np.diff(moment, prepend=moment[:1]) > LONGEST_SILENCE)
    starts = run_starts(strip, flights)
    return [
        (int(strip[a]), int(moment[a]) - LONGEST_SILENCE, int(moment[b - 1]) + LONGEST_SILENCE)
        for a, b in itertools.pairwise(starts)
    ]


def during(footprint: Footprint, times: list[Stretch]) -> Footprint:
    """Select the rows of a footprint that fall within these stretches."""
    keep = np.zeros(len(footprint), bool)
    for strip, first, last in times:
        keep |= (footprint[:, 0] == strip) & (footprint[:, 1] >= first) & (footprint[:, 1] <= last)
    return footprint[keep]


def swept_cells(footprint: Footprint, west: int, south: int, shape: tuple[int, int]) -> Array:
    """Rasterise a footprint on 1 m cells, with rows running north from the corner (`west`, `south`).

    A cell is True if it lies inside the hull of any moment together with the next.
    """
    begins, ends, boxes = _pairs(footprint)
    near = ((boxes[:, 2:] >= (west, south)) & (boxes[:, :2] <= (west + shape[1], south + shape[0]))).all(
        axis=1
    )
    sizes = (ends - begins)[near]
    pair_starts = np.append(0, np.cumsum(sizes))
    members = np.arange(pair_starts[-1]) + np.repeat(begins[near] - pair_starts[:-1], sizes)
    x, y = footprint[members, 2] - west * STEPS, footprint[members, 3] - south * STEPS
    corners, corner_starts = convex_hulls(x, y, pair_starts)
    covered = np.zeros(shape, bool)
    fill_hulls(x[corners], y[corners], corner_starts, STEPS, covered)
    return covered


def swept_boxes(footprint: Footprint) -> Array:
    """West, south, east and north, in metres, of each hull that `swept_cells` fills."""
    return _pairs(footprint)[2]


def _pairs(footprint: Footprint) -> tuple[Array, Array, Array]:
    """Pair each moment with the next of its strip. Return each pair's start row, end row and box."""
    starts = run_starts(footprint[:, 0], footprint[:, 1])
    strip, moment = footprint[starts[:-1], :2].T
    last = np.arange(len(strip))
    last[:-1] += (np.diff(strip) == 0) & (np.diff(moment) <= LONGEST_SILENCE)
    low, high = (ufunc.reduceat(footprint[:, 2:], starts[:-1]) / STEPS for ufunc in (np.minimum, np.maximum))
    low, high = np.minimum(low, low[last]), np.maximum(high, high[last])
    flown = (high - low).max(axis=1) <= WIDEST
    return starts[:-1][flown], starts[last + 1][flown], np.hstack([low, high])[flown]
