"""The flown area: the ground that the beam swept, whether or not it answered.

A footprint holds, for each strip and each short moment of flight, the corners of the convex hull of its
echoes. Hulls of the same moment from neighbouring files join exactly, so a lake that lies across a file
border is as well covered as one inside a file.
"""

import itertools

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.hulls import convex_hulls, fill_hulls
from lakeshore.points.pulses import CHANNELS, cut_by_time, runs
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS

MOMENT = 0.25  # seconds: about 15 m of flight, short enough to follow the roll of a swath's edge
LONGEST_SILENCE = 40  # moments without an echo that are still taken for water under a straight flight
WIDEST = 20_000  # metres; a wider hull joins separate places, not flown ground
UNTIMED = -1  # the strip of points without GPS time, which share one hull for each file and source id

Footprint = Array  # rows of strip, moment, x, y; ordered by strip and moment
Stretch = tuple[int, int, int]  # strip, first moment, last moment


def trace(points: Columns, pulses: Columns) -> Footprint:
    """The footprint of a span of points, given their pulses."""
    starts, moments = cut_by_time(pulses, MOMENT)
    corners, corner_starts = convex_hulls(pulses["x"], pulses["y"], starts)
    strip, moment = pulses["beam"][corners] // CHANNELS, moments.repeat(np.diff(corner_starts))
    timed = [strip, moment, pulses["x"][corners], pulses["y"][corners]]
    rest = np.flatnonzero(points["time"] == 0)
    apart = points["source_id"][rest].astype(np.int64) * 2 * LONGEST_SILENCE
    untimed = [np.full(len(rest), UNTIMED), apart, points["x"][rest], points["y"][rest]]
    return merge([np.column_stack(timed), np.column_stack(untimed)])


def merge(footprints: list[Footprint]) -> Footprint:
    rows = np.concatenate(footprints)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    corners, _ = convex_hulls(rows[:, 2].copy(), rows[:, 3].copy(), runs(rows[:, 0], rows[:, 1]))
    return rows[corners]


def stretches(footprint: Footprint) -> list[Stretch]:
    """When each strip was over the file, widened by the longest silence."""
    strip, moment = footprint[footprint[:, 0] != UNTIMED, :2].T
    flights = np.cumsum(np.diff(moment, prepend=moment[:1]) > LONGEST_SILENCE)
    starts = runs(strip, flights)
    return [
        (int(strip[a]), int(moment[a]) - LONGEST_SILENCE, int(moment[b - 1]) + LONGEST_SILENCE)
        for a, b in itertools.pairwise(starts)
    ]


def during(footprint: Footprint, times: list[Stretch]) -> Footprint:
    keep = np.zeros(len(footprint), bool)
    for strip, first, last in times:
        keep |= (footprint[:, 0] == strip) & (footprint[:, 1] >= first) & (footprint[:, 1] <= last)
    return footprint[keep]


def swept_cells(footprint: Footprint, west: int, south: int, shape: tuple[int, int]) -> Array:
    """The 1 m cells, rows running north, inside the hull of any moment together with the next."""
    members, pair_starts = _pairs(footprint)
    low, high = np.hsplit(_boxes(footprint, members, pair_starts), 2)
    near = ((high >= (west, south)) & (low <= (west + shape[1], south + shape[0]))).all(axis=1)
    near &= (high - low).max(axis=1) <= WIDEST
    sizes = np.diff(pair_starts)
    members, pair_starts = members[np.repeat(near, sizes)], np.append(0, np.cumsum(sizes[near]))
    x, y = footprint[members, 2] - west * STEPS, footprint[members, 3] - south * STEPS
    corners, corner_starts = convex_hulls(x, y, pair_starts)
    covered = np.zeros(shape, bool)
    fill_hulls(x[corners], y[corners], corner_starts, STEPS, covered)
    return covered


def swept_boxes(footprint: Footprint) -> Array:
    """West, south, east and north, in metres, of each hull that `swept_cells` fills."""
    boxes = _boxes(footprint, *_pairs(footprint))
    return boxes[(boxes[:, 2:] - boxes[:, :2]).max(axis=1) <= WIDEST]


def _boxes(footprint: Footprint, members: Array, starts: Array) -> Array:
    corners = footprint[members, 2:] / STEPS
    return np.hstack([np.minimum.reduceat(corners, starts[:-1]), np.maximum.reduceat(corners, starts[:-1])])


def _pairs(footprint: Footprint) -> tuple[Array, Array]:
    """The rows of each moment together with the next of its strip, and where each such group starts."""
    starts = runs(footprint[:, 0], footprint[:, 1])
    strip, moment = footprint[starts[:-1], :2].T
    joined = np.append((np.diff(strip) == 0) & (np.diff(moment) <= LONGEST_SILENCE), False)
    sizes = starts[np.arange(len(strip)) + 1 + joined[: len(strip)]] - starts[:-1]
    pair_starts = np.concatenate([[0], np.cumsum(sizes)])
    return np.arange(pair_starts[-1]) + np.repeat(starts[:-1] - pair_starts[:-1], sizes), pair_starts
