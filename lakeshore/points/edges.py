"""Gaps that the cutting of a file has made.

An echo lies to the side of its pulse's place on the ground, the more so the higher it is. Near the edge of a
delivered tile some echoes therefore fall in the next file, which leaves a gap that is not water.
"""

from collections.abc import Sequence

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.gaps import GapTest
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS

_JITTER = 0.1 * STEPS  # by which an echo strays on flat ground
_REACH = 5.0 * STEPS  # the most that is put down to an edge
_NEIGHBOURS = 8  # pulses on either side that show how tall the surroundings of a gap are
_BEFORE_A_TURN = 32  # pulses; a beam that has turned is near an exit again, one scan line further on
_PARALLEL = 0.25  # sine of the angle within which a scan line runs along an edge


def at_an_edge(pulses: Columns, gaps: Array, test: GapTest, bounds: Sequence[float]) -> Array:
    """For each gap, given as the pulse before it, whether an edge explains it. `bounds` are in metres."""
    time, x, y, z = (pulses[name] for name in ("time", "x", "y", "z"))
    return _explained(time, x, y, z, gaps, test, np.array(bounds, float) * STEPS)


@kernel
def _explained(time: Array, x: Array, y: Array, z: Array, gaps: Array, test: GapTest, box: Array) -> Array:
    exits, explained = np.zeros(len(time), np.bool_), np.zeros(len(gaps), np.bool_)
    for i in range(len(time) - 1):
        exits[i] = time[i + 1] - time[i] > test.steady
    for gap in gaps:
        exits[gap] = False
    for number, gap in enumerate(gaps):
        distance = min(
            _to_an_exit(x, y, gap, exits),
            _to_an_edge_alongside(x, y, gap, box[0], box[2]),
            _to_an_edge_alongside(y, x, gap, box[1], box[3]),
        )
        explained[number] = distance < _REACH and distance < _JITTER + test.lean * _spread(z, gap)
    return explained


@inlined
def _to_an_exit(x: Array, y: Array, gap: int, exits: Array) -> float:
    """How far a gap reaches from where the beam last entered the file, or next leaves it."""
    ahead = behind = np.inf
    for left in range(gap, min(gap + _BEFORE_A_TURN + 1, len(exits))):
        if exits[left]:
            ahead = np.hypot(float(x[left] - x[gap]), float(y[left] - y[gap]))
            break
    for entered in range(gap, max(gap - _BEFORE_A_TURN - 1, 0), -1):
        if exits[entered - 1]:
            behind = np.hypot(float(x[gap + 1] - x[entered]), float(y[gap + 1] - y[entered]))
            break
    return min(ahead, behind)


@inlined
def _to_an_edge_alongside(across: Array, along: Array, gap: int, low: float, high: float) -> float:
    """How far a gap lies from the nearer of two sides of the file, if its scan line runs along them."""
    inside = min(max(across[gap], across[gap + 1]) - low, high - min(across[gap], across[gap + 1]))
    return inside if inside < _REACH and _spread(across, gap) < _PARALLEL * _spread(along, gap) else np.inf


@inlined
def _spread(values: Array, gap: int) -> float:
    low = high = values[gap]
    for i in range(max(gap + 1 - _NEIGHBOURS, 0), min(gap + 1 + _NEIGHBOURS, len(values))):
        low, high = min(low, values[i]), max(high, values[i])
    return float(high) - float(low)
