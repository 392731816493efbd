"""Finds dropouts: gaps in a scanner's sequence of pulses, where the surface sent no echo back.

Water mirrors the beam away, so dropouts point to open water, also between reed stems. `find_dropouts`
estimates the pulse rate from the GPS times, and leaves a mark at each gap. It needs the order of the pulses,
so it runs while a file is decoded, as DROPOUT_STREAM.

Cutting a survey into files makes gaps too. An echo lies to the side of its pulse's place on the ground, the
more so the higher it is. Near the edge of a delivered tile some echoes therefore fall in the next file, which
leaves a gap that is not water. `at_an_edge` recognises those gaps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lakeshore.engine.stages.definitions import PulseStream
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.io.points.pulses import (
    CHANNELS,
    LONGEST_GAP,
    PERIOD,
    period_range,
    periods_of,
    rough_quantile,
    sampled_differences,
    shortest_gap,
)
from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.gaps import GapTest, find_gaps, untangle_beams

_JITTER = 0.1 * STEPS  # the sideways scatter of echoes on flat ground
_REACH = 5.0 * STEPS  # a gap further than this from an edge is never explained by it
_NEIGHBOURS = 8  # pulses on either side that show how tall the surroundings of a gap are
_BEFORE_A_TURN = 32  # pulses; a beam that has turned is near an exit again, one scan line further on
_PARALLEL = 0.25  # sine of the angle within which a scan line runs along an edge
DROPOUT_FIELDS = {
    "x": np.int32,
    "y": np.int32,
    "time": np.float64,
    "source_id": np.uint16,
    "length": np.float32,  # metres between the echoes on either side
    "spacing": np.float32,  # metres between successive pulses there
}
_LEAN = 0.6  # sideways shift of an echo for each metre of its height, at the edge of a wide swath
_FEWEST_PULSES = 20  # from which a pulse rate can be estimated


def at_an_edge(pulses: Columns, gaps: Array, test: GapTest, bounds: Sequence[float]) -> Array:
    """Mark the gaps that an edge of the file explains.

    Each gap is given as the index of the pulse before it. `bounds` are the file's, in metres.
    """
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
    """The range of `values` over the pulses on either side of a gap."""
    low = high = values[gap]
    for i in range(max(gap + 1 - _NEIGHBOURS, 0), min(gap + 1 + _NEIGHBOURS, len(values))):
        low, high = min(low, values[i]), max(high, values[i])
    return float(high) - float(low)


def find_dropouts(pulses: Columns, beam: int, period: int, bounds: Sequence[float]) -> Columns:
    """Place a mark at each gap that opens in the period, midway between the echoes on either side.

    `pulses` is the period's range (see `period_range`), and `bounds` are west, south, east and north of
    the file's points, in metres. The marks are in world coordinates.
    """
    parts = []
    for channel in _split_channels(pulses):
        time, x, y = channel["time"], channel["x"], channel["y"]
        before, spacing = np.empty(0, np.int64), np.empty(0)
        kept = np.empty(0, bool)
        if len(time) >= _FEWEST_PULSES:
            test = _gap_test(time)
            before, spacing = find_gaps(time, x, y, channel["z"], test)
            kept = (np.floor(time[before] / PERIOD) == period) & ~at_an_edge(channel, before, test, bounds)
        before, after = before[kept], before[kept] + 1
        parts.append(
            {
                "x": (x[before] + x[after]) // 2,
                "y": (y[before] + y[after]) // 2,
                "time": time[before],
                "source_id": np.full(len(before), beam // CHANNELS, np.uint16),
                "length": (np.hypot(x[after] - x[before], y[after] - y[before]) / STEPS).astype(np.float32),
                "spacing": (spacing[kept] / STEPS).astype(np.float32),
            }
        )
    return concatenate(parts)


def pulse_interval(time: Array) -> float:
    """Seconds between pulses: the mean of the shortest kind of step, since losses only lengthen steps."""
    steps = sampled_differences(time, 1)
    return float(steps[steps < 1.5 * rough_quantile(steps, 0.1)].mean())


def _gap_test(time: Array) -> GapTest:
    """Derive from the pulse rate which steps in time count as gaps."""
    interval = pulse_interval(time)
    return GapTest(
        interval,
        shortest_gap(time, interval),
        LONGEST_GAP,
        4.5 * interval,
        baseline=8,
        tolerance=0.5,
        lean=_LEAN,
        slowest=150.0 * STEPS,
    )


def _split_channels(pulses: Columns) -> Iterator[Columns]:
    """Yield the pulses as they are, or as two sequences if they mix two unlabelled scanner channels.

    Mixed channels show in a pulse lying far nearer to the next but one than to the next.
    """
    if len(pulses["time"]) >= 2 * _FEWEST_PULSES:
        to_next, to_second = (
            rough_quantile(
                np.hypot(sampled_differences(pulses["x"], lag), sampled_differences(pulses["y"], lag)), 0.5
            )
            for lag in (1, 2)
        )
        if to_next > 4 * to_second:
            second = untangle_beams(pulses["x"], pulses["y"], to_next / 2)
            yield from (select(pulses, second), select(pulses, ~second))
            return
    yield pulses


DROPOUT_STREAM = PulseStream("dropouts", DROPOUT_FIELDS, True, find_dropouts)


def all_dropouts(pulses: Columns, bounds: Sequence[float]) -> list[Columns]:
    """Find the dropouts of each period, for pulses that are all in memory."""
    return [
        find_dropouts(select(pulses, period_range(pulses, *key)), *key, bounds) for key in periods_of(pulses)
    ]
