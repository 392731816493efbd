"""Simulates a scanner flown along a strip: where and when its pulses reach the ground."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.simulation.receiver import Receiver

_BATCH = 400_000  # pulses
_FACET_DUTY = 0.6  # share of its turn in which a polygon mirror points at the ground


@dataclass(frozen=True)
class Scanner:
    """A laser scanner, and the height and speed at which it is flown.

    By default it gives about 1 pulse/m², as in the wetland paper, but over a narrower swath.
    """

    pattern: Literal["sinusoidal", "zigzag", "parallel"] = "sinusoidal"
    pulse_rate: float = 16_000.0  # Hz
    line_rate: float = 60.0  # scan lines a second
    swath: float = 200.0  # metres
    altitude: float = 1200.0
    speed: float = 60.0  # m/s
    range_noise: float = 0.02  # metres
    receiver: Receiver | None = None  # without one, the intensity is proportional to the reflectance


@dataclass(frozen=True)
class Strip:
    """A straight flight along x."""

    source_id: int
    start: float  # x
    end: float
    y: float
    time: float  # GPS seconds at the start
    height_offset: float = 0.0  # metres by which the whole strip is off
    climb: float = 0.0  # metres above the scanner's altitude


@dataclass(frozen=True)
class Pulses:
    time: Array
    line: Array  # the number of the scan line
    x: Array  # where the pulse would meet the lake's level
    y: Array
    lean: Array  # y moves by this much for each metre below the aircraft


def fire(scanner: Scanner, strip: Strip) -> Iterator[Pulses]:
    """Yield the pulses of one strip, a batch at a time."""
    count = math.floor(abs(strip.end - strip.start) / scanner.speed * scanner.pulse_rate)
    altitude = scanner.altitude + strip.climb
    for first in range(0, count, _BATCH):
        elapsed = np.arange(first, min(first + _BATCH, count)) / scanner.pulse_rate
        line, phase = np.divmod(elapsed * scanner.line_rate, 1)
        forth = 1 - 2 * (line % 2)
        if scanner.pattern == "sinusoidal":
            sweep = -np.cos(np.pi * phase) * forth
        elif scanner.pattern == "zigzag":
            sweep = (2 * phase - 1) * forth
        else:
            elapsed, line, phase = (values[phase < _FACET_DUTY] for values in (elapsed, line, phase))
            sweep = 2 * phase / _FACET_DUTY - 1
        roll = 0.002 * np.sin(elapsed * 1.3 + strip.source_id)  # radians
        lean = np.tan(sweep * math.atan(scanner.swath / 2 / altitude) + roll)
        x = strip.start + math.copysign(scanner.speed, strip.end - strip.start) * elapsed
        yield Pulses(strip.time + elapsed, line, x, strip.y + altitude * lean, lean)
