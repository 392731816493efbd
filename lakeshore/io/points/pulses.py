"""Recovers the sequence of laser pulses from the echoes of a file, and cuts it into periods of time.

Dropouts, footprints and the calibration all start from this sequence.
"""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lakeshore.grid.classes import Meaning, meant_as
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.gaps import lowest_echoes, time_runs
from lakeshore.kernels.ordering import rising_order
from lakeshore.kernels.partitioning import take

PULSE_FIELDS = {"time": np.float64, "x": np.int64, "y": np.int64, "z": np.int32, "beam": np.int32}

PERIOD = 4.0
"""Seconds of flight that share one estimate of the pulse rate. Periods start on multiples of this."""
LONGEST_GAP = 0.25  # seconds
CHANNELS = 4  # a beam is source id * CHANNELS + scanner channel
_MOST_ECHOES = 16  # when more share a time stamp on average, the stamps do not tell pulses apart
_SLOWEST_PULSE = 0.005  # seconds; no airborne scanner is as slow, even after heavy thinning
_ENOUGH_TO_JUDGE = 500  # pulses; fewer may be a sliver with one from each scan line
_SAMPLE = 2000  # steps that an estimate reads at most
_RUN, _RUNS_SAMPLED = 32, 150  # the pulses of a run, and the runs of a period that are judged
_FEWEST_RUNS, _SMALL_PLOT, _MOST, _NEARLY_ALL = 10, 1500, 0.65, 0.85
_MANY_GAPS, _LONGEST_LOSS = 4, 12  # in a run, and the pulses that thinning takes in a row
_SMOOTH, _TALL = 0.05 * STEPS, 5 * STEPS  # the usual step in height, and the range, of a run that is not reed
_LEVEL = 0.4 * STEPS  # the range of a run that may be all on water


def pulses_of(points: Columns) -> Columns:
    """The lowest echo of each pulse, ordered by beam and time. It reads the `pulse_echoes` alone."""
    echoes = {name: points[name] for name in ("time", "x", "y", "z")} | {"beam": beams_of(points)}
    if not (timed := pulse_echoes(points)).all():
        echoes = select(echoes, timed)
    return in_sequence(echoes)


def beams_of(points: Columns) -> Array:
    """The number of each echo's beam, from its source id and scanner channel."""
    return points["source_id"].astype(np.int32) * CHANNELS + points["channel"]


def pulse_echoes(points: Columns) -> Array:
    """Mark the echoes that may stand for their pulse: those with a time, but no later one under water."""
    timed = points["time"] != 0
    if (underwater := meant_as(points["meaning"], Meaning.UNDERWATER)).any():
        timed &= ~underwater | (points["return_number"] <= 1)
    return timed


def in_sequence(echoes: Columns) -> Columns:
    """Keep the lowest echo of each pulse, and order these by beam and time.

    Strips mostly follow one another in time, and only where they do not is a second sort needed.
    """
    pulses = _lowest(echoes, rising_order(echoes["time"]))
    if (pulses["beam"][1:] >= pulses["beam"][:-1]).all():
        return pulses
    return _lowest(pulses, np.argsort(pulses["beam"], kind="stable").astype(np.int32))


def _lowest(echoes: Columns, order: Array) -> Columns:
    names = ("beam", "time", "x", "y", "z")
    lowest = lowest_echoes(order, *(echoes[name] for name in names))
    return {name: take(echoes[name], lowest) for name in names}


def times_are_usable(points: Columns, pulses: Columns) -> bool:
    """Whether the GPS times tell pulses apart: not if they are rounded to seconds, constant, or a count."""
    if np.count_nonzero(points["time"] != 0) > _MOST_ECHOES * len(pulses["time"]):
        return False
    if len(pulses["time"]) < _ENOUGH_TO_JUDGE:
        return True
    return bool(rough_quantile(np.abs(sampled_differences(pulses["time"], 1)), 0.1) <= _SLOWEST_PULSE)


def count_gaps(pulses: Columns) -> Counter[str]:
    """Count the runs of successive pulses of one beam, and those with short gaps, for `is_thinned`."""
    time, total = pulses["time"], (len(pulses["time"]) - 1) // _RUN
    if total < 1:
        return Counter()
    stride = total // _RUNS_SAMPLED + 1
    times, z = (sliding_window_view(values, _RUN + 1)[:: stride * _RUN] for values in (time, pulses["z"]))
    steps = np.diff(times)
    interval = max(rough_quantile(steps.ravel()[:: steps.size // _SAMPLE | 1], 0.1), 1e-9)
    gaps = ((steps > shortest_gap(time, interval)) & (steps < _LONGEST_LOSS * interval)).sum(axis=1)
    relief = z.max(axis=1).astype(np.int64) - z.min(axis=1)
    smooth = 2 * np.count_nonzero(np.abs(np.diff(z)) < _SMOOTH, axis=1) > _RUN
    land, no_reed = relief > _LEVEL, smooth | (relief > _TALL)
    marks = {
        "runs": gaps >= 0,
        "runs with a gap": gaps > 0,
        "runs without reed": no_reed,
        "land runs": land,
        "land runs with a gap": land & (gaps > 0),
        "land runs with many gaps": land & (gaps >= _MANY_GAPS),
    }
    return Counter({name: stride * int(which.sum()) for name, which in marks.items()})


def is_thinned(counts: Counter[str]) -> bool:
    """Whether a file lacks pulses nearly everywhere, and not only over water or in reed.

    The edges of a small plot cut gaps too, so there it takes many.
    """
    total, on_land = counts["runs"], counts["land runs"]
    everywhere = counts["runs with a gap"] > _NEARLY_ALL * total
    everywhere &= counts["land runs with a gap"] > _NEARLY_ALL * on_land
    everywhere &= total > _SMALL_PLOT or counts["land runs with many gaps"] > _MOST * on_land
    return everywhere and on_land > _FEWEST_RUNS and counts["runs without reed"] > 0.1 * total


def shortest_gap(time: Array, interval: float) -> float:
    """The step in time beyond which a pulse is missing, for pulses `interval` seconds apart."""
    microseconds = sampled_differences(time, 1) * 1e6
    # Times rounded to a microsecond make the steps of a fast scanner differ by one.
    rounded = np.abs(microseconds - np.rint(microseconds)).max() < 0.13
    return max(1.5 * interval, interval + 1.25e-6 if rounded else 0)


def cut_by_time(pulses: Columns, seconds: float) -> tuple[Array, Array]:
    """Cut each beam's pulses at the multiples of `seconds`.

    Returns the starts as `run_starts` does, and the number of the multiple at which each run begins.
    """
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


def sampled_differences(values: Array, lag: int) -> Array:
    """Differences between values `lag` apart, from all over the array."""
    stride = len(values) // _SAMPLE + 1
    return values[lag::stride] - values[:-lag:stride]


def rough_quantile(values: Array, share: float) -> float:
    """A quantile without interpolation, several times quicker than NumPy's on so few values."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])
