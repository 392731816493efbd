"""Gaps in the pulse sequence of one laser beam."""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


class GapTest(NamedTuple):
    """What tells pulses that the ground swallowed from a beam that turned, flew back or left the file."""

    interval: float  # s between pulses
    shortest: float  # s; a longer step in time has lost a pulse
    longest: float  # s; no scan line lasts longer
    steady: float  # s; steps up to this long measure the beam's velocity
    baseline: int  # steps on either side that measure it
    tolerance: float  # share of the gap's length by which the beam may miss its expected place
    lean: float  # sideways shift of an echo for each unit of its height
    slowest: float  # length a second; between lone echoes, anything slower is the aircraft's own motion


@kernel
def last_echoes(order: Array, beam: Array, time: Array, x: Array, y: Array, z: Array) -> tuple[Array, ...]:
    """From echoes in the given order of beam and time, the same columns for the lowest of each pulse."""
    beams, times = np.empty(len(order), beam.dtype), np.empty(len(order))
    xs, ys, zs = np.empty(len(order), x.dtype), np.empty(len(order), y.dtype), np.empty(len(order), z.dtype)
    count = np.uint64(0)  # unsigned indices spare numba's test for negative ones
    own_beam, own_time, lowest = (
        beam.dtype.type(0),
        np.nan,
        (z.dtype.type(0), x.dtype.type(0), y.dtype.type(0)),
    )
    for i in order.view(np.uint64):
        echo = (z[i], x[i], y[i])
        new = (time[i] != own_time) | (beam[i] != own_beam)
        if new | (echo[0] < lowest[0]) or echo < lowest:
            lowest = echo
        count += np.uint64(new)
        own_beam, own_time, slot = beam[i], time[i], count - np.uint64(1)
        beams[slot], times[slot] = own_beam, own_time
        zs[slot], xs[slot], ys[slot] = lowest
    return beams[:count], times[:count], xs[:count], ys[:count], zs[:count]


@kernel
def find_gaps(time: Array, x: Array, y: Array, z: Array, test: GapTest) -> tuple[Array, Array]:
    """The pulses that a dropout follows, and the distance between successive pulses there.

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


@kernel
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
