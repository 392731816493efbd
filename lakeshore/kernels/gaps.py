"""Finds dropouts, the gaps in the pulse sequence of one laser beam, and prepares that sequence."""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel

_LAST_KEY = np.iinfo(np.int64).max


class GapTest(NamedTuple):
    """The thresholds that tell a dropout from a gap where the beam turned, flew back or left the file."""

    interval: float  # s between pulses
    shortest: float  # s; a longer step in time has lost a pulse
    longest: float  # s; no scan line lasts longer
    steady: float  # s; steps up to this long measure the beam's velocity
    baseline: int  # steps on either side that measure it
    tolerance: float  # share of the gap's length by which the beam may miss its expected place
    lean: float  # sideways shift of an echo for each unit of its height
    slowest: float  # length a second; between lone echoes, anything slower is the aircraft's own motion


@kernel
def lowest_echoes(order: Array, beam: Array, time: Array, x: Array, y: Array, z: Array) -> Array:
    """The index of the lowest echo of each pulse. Ties go by x and y.

    A pulse is a run of echoes with one beam and time in the int32 `order`. An echo's key is its z and then
    its index, so that no branch depends on how many echoes a pulse has.
    """
    lowest = np.empty(len(order), np.int32)
    count, best, run_beam, run_time = np.uint64(0), np.int64(0), beam.dtype.type(0), np.nan
    for i in order.view(np.uint32):  # unsigned indices spare numba's test for negative ones
        new = (time[i] != run_time) | (beam[i] != run_beam)
        key, best = np.int64(z[i]) << 32 | np.int64(i), max(best, (2 * new - 1) * _LAST_KEY)
        if key >> 32 == best >> 32:
            other = np.uint32(best)
            best = key if (x[i], y[i]) < (x[other], y[other]) else best
        else:
            best = min(best, key)
        count += np.uint64(new)
        run_beam, run_time, lowest[count - np.uint64(1)] = beam[i], time[i], best
    return lowest[:count]


@kernel
def time_runs(beam: Array, time: Array, rate: float) -> Array:
    """Where each run of one beam and one `floor(time * rate)` starts, and where the last ends, by bisection.

    The pulses are ordered by beam and time.
    """
    starts = [0]
    while starts[-1] < len(time):
        low, high = starts[-1] + 1, len(time)
        key = beam[low - 1], np.floor(time[low - 1] * rate)
        while low < high:
            middle = (low + high) // 2
            same = (beam[middle], np.floor(time[middle] * rate)) == key
            low, high = (middle + 1, high) if same else (low, middle)
        starts.append(low)
    return np.array(starts)


@kernel
def find_gaps(time: Array, x: Array, y: Array, z: Array, test: GapTest) -> tuple[Array, Array]:
    """Find the pulses that a dropout follows, and the distance between successive pulses there.

    A gap counts when the beam came out of it about where its velocity before or after says it should,
    and did not change direction.
    """
    found, spacing = np.empty(len(time), np.int64), np.empty(len(time))
    count = 0
    for i in range(len(time) - 1):
        duration = time[i + 1] - time[i]
        if not test.shortest < duration <= test.longest:
            continue
        dx, dy = float(x[i + 1] - x[i]), float(y[i + 1] - y[i])
        length = np.hypot(dx, dy)
        ax, ay, pulses_before, run_before = _velocity(time, x, y, i, -1, test)
        bx, by, pulses_after, run_after = _velocity(time, x, y, i + 1, 1, test)
        if pulses_before and pulses_after and ax * bx + ay * by < 0:
            continue
        if not (pulses_before or pulses_after) and length < test.slowest * duration:
            continue
        slack = test.lean * abs(float(z[i + 1]) - float(z[i]))
        before, after = np.hypot(ax, ay) * duration, np.hypot(bx, by) * duration
        # A swinging mirror speeds up or slows down, so the gap's length may lie between the two forecasts.
        on_course = (before - length) * (after - length) < 0 and min(dx * ax + dy * ay, dx * bx + dy * by) > 0
        for vx, vy, expected in ((ax, ay, before), (bx, by, after)):
            allowed = test.tolerance * max(length, expected) + slack
            on_course |= np.hypot(dx - vx * duration, dy - vy * duration) <= allowed
        if on_course:
            pulses, run = pulses_before + pulses_after, run_before + run_after
            found[count] = i
            spacing[count] = run / pulses if pulses else length / np.rint(duration / test.interval)
            count += 1
    return found[:count].copy(), spacing[:count].copy()


@helper
def _velocity(
    time: Array, x: Array, y: Array, start: int, direction: int, test: GapTest
) -> tuple[float, float, float, float]:
    """The beam's velocity beside a gap, with the pulses and the distance that its steady steps span.

    Beside a lone echo there is no steady step, and the next gap stands in.
    """
    if not 0 <= start + direction < len(time):
        return np.nan, np.nan, 0.0, 0.0
    end, steps = start, 0
    while steps < test.baseline and 0 <= end + direction < len(time):
        if abs(time[end + direction] - time[end]) > test.steady:
            break
        end, steps = end + direction, steps + 1
    if steps == 0:
        end = start + direction
    dx, dy, duration = float(x[end] - x[start]), float(y[end] - y[start]), time[end] - time[start]
    if steps == 0:
        return dx / duration, dy / duration, 0.0, 0.0
    # Whole pulses, so that a slightly different estimate of the interval gives the same spacing.
    return dx / duration, dy / duration, max(np.rint(abs(duration) / test.interval), 1.0), np.hypot(dx, dy)


@kernel
def untangle_beams(x: Array, y: Array, apart: float) -> Array:
    """Tell two interleaved beams apart: each pulse continues the beam that was last nearer to it.

    The second beam starts with the first pulse that lies more than `apart` from the one before.
    """
    second = np.zeros(len(x), np.bool_)
    one, other = 0, -1
    for i in range(1, len(x)):
        to_one = np.hypot(float(x[i] - x[one]), float(y[i] - y[one]))
        to_other = np.hypot(float(x[i] - x[other]), float(y[i] - y[other])) if other >= 0 else apart
        if to_other < to_one:
            second[i], other = True, i
        else:
            one = i
    return second
