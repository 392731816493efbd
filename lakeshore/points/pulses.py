"""The pulse sequence of a file, and the dropouts in it."""

from collections.abc import Iterator, Sequence

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.gaps import GapTest, find_gaps, lowest_echoes, time_runs, untangle_beams
from lakeshore.kernels.ordering import rising_order
from lakeshore.kernels.routing import take
from lakeshore.points.cloud import concatenate, select
from lakeshore.points.edges import at_an_edge
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS

PULSE_FIELDS = {"time": np.float64, "x": np.int64, "y": np.int64, "z": np.int32, "beam": np.int32}
DROPOUT_FIELDS = {
    "x": np.int32,
    "y": np.int32,
    "time": np.float64,
    "source_id": np.uint16,
    "length": np.float32,  # metres between the echoes on either side
    "spacing": np.float32,  # metres between successive pulses there
}

PERIOD = 4.0
"""Seconds of flight that share one estimate of the pulse rate. Periods start on multiples of this."""
LONGEST_GAP = 0.25  # seconds
CHANNELS = 4  # a beam is source id * CHANNELS + scanner channel
_MOST_ECHOES = 16  # when more share a time stamp on average, the stamps do not tell pulses apart
_SLOWEST_PULSE = 0.005  # seconds; no airborne scanner is as slow, even after heavy thinning
_ENOUGH_TO_JUDGE = 500  # pulses; fewer may be a sliver with one from each scan line
_LEAN = 0.6  # sideways shift of an echo for each metre of its height, at the edge of a wide swath
_FEWEST_PULSES = 20  # to estimate a rate from
_SAMPLE = 2000  # steps that an estimate reads at most


def pulses_of(points: Columns) -> Columns:
    """The lowest echo of each pulse, ordered by beam and time. Points with time 0 have no pulse."""
    beam = points["source_id"].astype(np.int32) * CHANNELS + points["channel"]
    echoes = {name: points[name] for name in ("time", "x", "y", "z")} | {"beam": beam}
    if not (timed := points["time"] != 0).all():
        echoes = select(echoes, timed)
    return in_sequence(echoes)


def in_sequence(echoes: Columns) -> Columns:
    """Strips mostly follow one another in time, and only where they do not is a second sort needed."""
    pulses = _lowest(echoes, rising_order(echoes["time"]))
    if (pulses["beam"][1:] >= pulses["beam"][:-1]).all():
        return pulses
    return _lowest(pulses, np.argsort(pulses["beam"], kind="stable").astype(np.int32))


def _lowest(echoes: Columns, order: Array) -> Columns:
    names = ("beam", "time", "x", "y", "z")
    lowest = lowest_echoes(order, *(echoes[name] for name in names))
    return {name: take(echoes[name], lowest) for name in names}


def times_are_usable(points: Columns, pulses: Columns) -> bool:
    """False for stamps that are rounded to seconds, constant, or a count instead of a time."""
    if np.count_nonzero(points["time"] != 0) > _MOST_ECHOES * len(pulses["time"]):
        return False
    if len(pulses["time"]) < _ENOUGH_TO_JUDGE:
        return True
    return bool(_quantile(np.abs(_sampled(pulses["time"], 1)), 0.1) <= _SLOWEST_PULSE)


def runs(*keys: Array) -> Array:
    """Where each run of equal keys starts, and where the last one ends."""
    if len(keys[0]) == 0:
        return np.zeros(1, np.int64)
    changes = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(keys[0])]])


def cut_by_time(pulses: Columns, seconds: float) -> tuple[Array, Array]:
    """The `runs` of a beam within one multiple of `seconds`, and the number of each one's multiple."""
    starts = time_runs(pulses["beam"], pulses["time"], 1 / seconds)
    return starts, np.floor(pulses["time"][starts[:-1]] * (1 / seconds)).astype(np.int64)


def periods_of(pulses: Columns) -> list[tuple[int, int]]:
    """Each (beam, period) that holds a pulse."""
    starts, periods = cut_by_time(pulses, PERIOD)
    return list(zip(pulses["beam"][starts[:-1]].tolist(), periods.tolist(), strict=True))


def period_range(pulses: Columns, beam: int, period: int) -> slice:
    """The pulses that decide a period's dropouts: its own, and a margin on either side."""
    begin, end = np.searchsorted(pulses["beam"], np.array([beam, beam + 1], np.int32))
    limits = [period * PERIOD - 2 * LONGEST_GAP, (period + 1) * PERIOD + 2 * LONGEST_GAP]
    first, last = begin + np.searchsorted(pulses["time"][begin:end], limits)
    return slice(first, last)


def find_dropouts(pulses: Columns, beam: int, period: int, bounds: Sequence[float]) -> Columns:
    """One mark for each gap that opens in the period, midway between the echoes on either side.

    `pulses` is the period's range (see `period_range`), and `bounds` are west, south, east and north of
    the file's points, in metres. The marks are in world coordinates.
    """
    parts = []
    for train in _trains(pulses):
        time, x, y = train["time"], train["x"], train["y"]
        before, spacing = np.empty(0, np.int64), np.empty(0)
        own = np.empty(0, bool)
        if len(time) >= _FEWEST_PULSES:
            test = _gap_test(time)
            before, spacing = find_gaps(time, x, y, train["z"], test)
            own = (np.floor(time[before] / PERIOD) == period) & ~at_an_edge(train, before, test, bounds)
        before, after = before[own], before[own] + 1
        parts.append(
            {
                "x": (x[before] + x[after]) // 2,
                "y": (y[before] + y[after]) // 2,
                "time": time[before],
                "source_id": np.full(len(before), beam // CHANNELS, np.uint16),
                "length": (np.hypot(x[after] - x[before], y[after] - y[before]) / STEPS).astype(np.float32),
                "spacing": (spacing[own] / STEPS).astype(np.float32),
            }
        )
    return concatenate(parts)


def all_dropouts(pulses: Columns, bounds: Sequence[float]) -> list[Columns]:
    """The marks of each period, for pulses that are all in memory."""
    return [
        find_dropouts(select(pulses, period_range(pulses, *key)), *key, bounds) for key in periods_of(pulses)
    ]


def pulse_interval(time: Array) -> float:
    """Seconds between pulses: the mean of the shortest kind of step, since losses only lengthen steps."""
    steps = _sampled(time, 1)
    return float(steps[steps < 1.5 * _quantile(steps, 0.1)].mean())


def _gap_test(time: Array) -> GapTest:
    interval = pulse_interval(time)
    shortest = 1.5 * interval
    # Times rounded to a microsecond make the steps of a fast scanner differ by one.
    microseconds = _sampled(time, 1) * 1e6
    if np.abs(microseconds - np.rint(microseconds)).max() < 0.13:
        shortest = max(shortest, interval + 1.25e-6)
    return GapTest(
        interval,
        shortest,
        LONGEST_GAP,
        4.5 * interval,
        baseline=8,
        tolerance=0.5,
        lean=_LEAN,
        slowest=150.0 * STEPS,
    )


def _sampled(values: Array, lag: int) -> Array:
    """Differences between values `lag` apart, from all over the array."""
    stride = len(values) // _SAMPLE + 1
    return values[lag::stride] - values[:-lag:stride]


def _quantile(values: Array, share: float) -> float:
    """Several times quicker than numpy's own on so few values."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _trains(pulses: Columns) -> Iterator[Columns]:
    """The pulses as they are; or as two trains, when a dual-channel scanner left its channels unlabelled.

    That shows in a pulse lying far nearer to the next but one than to the next.
    """
    if len(pulses["time"]) >= 2 * _FEWEST_PULSES:
        to_next, to_second = (
            _quantile(np.hypot(_sampled(pulses["x"], lag), _sampled(pulses["y"], lag)), 0.5) for lag in (1, 2)
        )
        if to_next > 4 * to_second:
            second = untangle_beams(pulses["x"], pulses["y"], to_next / 2)
            yield from (select(pulses, second), select(pulses, ~second))
            return
    yield pulses
