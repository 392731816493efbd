"""Gaps that the cutting of a file has made.

An echo lies to the side of its pulse's place on the ground, the more so the higher it is. Near the edge of a
delivered tile some echoes therefore fall in the next file, which leaves a gap that is not water.
"""

from collections.abc import Sequence

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.gaps import GapTest
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS

_JITTER = 0.1 * STEPS  # by which an echo strays on flat ground
_REACH = 5.0 * STEPS  # the most that is put down to an edge
_NEIGHBOURS = 8  # pulses on either side that show how tall the surroundings of a gap are
_PARALLEL = 0.25  # sine of the angle within which a scan line runs along an edge


def at_an_edge(pulses: Columns, gaps: Array, test: GapTest, bounds: Sequence[float]) -> Array:
    """For each gap, given as the pulse before it, whether an edge explains it. `bounds` are in metres."""
    distance = np.minimum(_to_an_exit(pulses, gaps, test), _to_an_edge_alongside(pulses, gaps, bounds))
    near = distance < _REACH
    relief = np.ptp(_around(pulses["z"], gaps[near]).astype(np.int64), axis=1)
    near[near] = distance[near] < _JITTER + test.lean * relief
    return near


def _to_an_exit(pulses: Columns, gaps: Array, test: GapTest) -> Array:
    """How far each gap reaches from where the beam last entered the file, or next leaves it."""
    time, x, y = pulses["time"], pulses["x"], pulses["y"]
    away = np.diff(time) > test.steady
    away[gaps] = False
    exits = np.concatenate([[-1], np.flatnonzero(away), [len(time) - 1]])
    following = np.searchsorted(exits, gaps)
    left, entered = exits[following], exits[following - 1] + 1
    ahead = np.where(left < len(time) - 1, np.hypot(x[left] - x[gaps], y[left] - y[gaps]), np.inf)
    behind = np.where(entered > 0, np.hypot(x[gaps + 1] - x[entered], y[gaps + 1] - y[entered]), np.inf)
    # A beam that has turned since is near the exit again, one scan line further on.
    ahead[left - gaps > 4 * _NEIGHBOURS] = behind[gaps - entered > 4 * _NEIGHBOURS] = np.inf
    return np.minimum(ahead, behind)


def _to_an_edge_alongside(pulses: Columns, gaps: Array, bounds: Sequence[float]) -> Array:
    """How far each gap lies from a side of the file that its scan line runs along."""
    distance = np.full(len(gaps), np.inf)
    west, south, east, north = (edge * STEPS for edge in bounds)
    for across, along, low, high in (("x", "y", west, east), ("y", "x", south, north)):
        ends = pulses[across][[gaps, gaps + 1]]
        inside = np.minimum(ends.max(axis=0) - low, high - ends.min(axis=0))
        near = np.flatnonzero(inside < _REACH)
        sideways, forwards = (np.ptp(_around(pulses[axis], gaps[near]), axis=1) for axis in (across, along))
        near = near[sideways < _PARALLEL * forwards]
        distance[near] = np.minimum(distance[near], inside[near])
    return distance


def _around(values: Array, gaps: Array) -> Array:
    return values.take(gaps[:, None] + np.arange(1 - _NEIGHBOURS, 1 + _NEIGHBOURS), mode="clip")
