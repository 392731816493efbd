"""Simulates the echoes that the shore returns for each pulse, and the amplitude that a receiver records.

The raw amplitude follows the radar equation, and the receiver has automatic gain control.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.simulation.flight import Pulses, Scanner
from lakeshore.simulation.shore import DIE_BACK, SCIRPUS, TREE, WATER, surface_at

_MOST_ECHOES = 4
_ECHO_SEPARATION = 2.8  # metres; nearer targets merge, so only trees give several echoes
_SPECKLE = 0.12  # standard deviation of an echo's strength, as a share of it
_WAVES = 0.03  # metres
_OPEN_WATER_ECHOES, _SHELTERED_WATER_ECHOES = 0.06, 0.1  # share of pulses; the rest are mirrored away
_LITTER_ECHOES = 0.6  # under closed stands, where the paper finds a low echo in most 10 m cells
_GLINT_LEAN = 0.012  # the tangent of the angle within which water mirrors the pulse straight back
_DARK_WATER, _GLINT = 0.02, 0.9  # reflectance
_MIDDLE_GAIN, _GAIN_RANGE = 160, (146, 174)
_AIM = 95.0  # the mean amplitude that the control seeks
_LAG = 0.03  # share of the way to its aim that the gain goes in one scan line
_HUNTING = 3  # steps by which it overshoots in one line and undershoots in the next
_CEILING = 255


@dataclass(frozen=True)
class Echoes:
    """Echoes in the order of their pulses. A pulse that is missing here is a dropout."""

    pulse: Array
    number: Array  # from 1
    count: Array  # of the pulse's echoes
    x: Array
    y: Array
    z: Array
    reflectance: Array


def reflect(pulses: Pulses, scanner: Scanner, random: np.random.Generator) -> Echoes:
    """Draw the echoes of each pulse, along its beam, from the plants at its place on the ground."""
    surface = surface_at(pulses.x, pulses.y)
    size = len(pulses.x)
    stopped = random.random(size) < surface.cover
    in_leaves = surface.height - np.minimum(random.exponential(1, size) * surface.depth, surface.height)

    open_water = surface.flooded & (surface.label == WATER)
    glint = open_water & (random.random(size) < np.exp(-((pulses.lean / _GLINT_LEAN) ** 2)))
    sheltered = np.where(np.isin(surface.label, (SCIRPUS, DIE_BACK)), _SHELTERED_WATER_ECHOES, _LITTER_ECHOES)
    answers = random.random(size) < np.where(open_water, _OPEN_WATER_ECHOES, sheltered)
    floor = np.where(surface.flooded, np.where(glint, _GLINT, _DARK_WATER), surface.ground_reflectance)

    heights = np.full((size, _MOST_ECHOES), np.nan)
    strengths = np.repeat(np.where(stopped, surface.reflectance, floor)[:, None], _MOST_ECHOES, axis=1)
    heights[:, 0] = np.where(stopped, in_leaves, open_water * random.normal(0, _WAVES, size))
    heights[~stopped & surface.flooded & ~(glint | answers), 0] = np.nan
    onward = np.flatnonzero(stopped & (surface.label == TREE))
    for echo in range(1, _MOST_ECHOES):
        onward = onward[(heights[onward, echo - 1] > _ECHO_SEPARATION) & (random.random(len(onward)) < 0.7)]
        fall = _ECHO_SEPARATION + random.exponential(6, len(onward))
        heights[onward, echo] = np.maximum(heights[onward, echo - 1] - fall, 0)

    pulse, number = np.nonzero(~np.isnan(heights))
    count = np.bincount(pulse, minlength=size)[pulse]
    z = surface.ground[pulse] + heights[pulse, number] + random.normal(0, scanner.range_noise, len(pulse))
    reflectance = np.clip(strengths[pulse, number] / count * random.normal(1, _SPECKLE, len(pulse)), 0, 1)
    y = pulses.y[pulse] - z * pulses.lean[pulse]
    return Echoes(pulse, number + 1, count, pulses.x[pulse], y, z, reflectance)


@dataclass(frozen=True)
class Receiver:
    """The constants of the radar equation and of the gain, which a calibration should recover."""

    constant: float = 1.7e-17
    beam_divergence: float = 0.18  # mrad
    attenuation: float = 0.2  # dB/km
    gain_model: Literal["linear", "exponential"] = "exponential"
    gain_slope: float = 0.045

    def amplification(self, gain: Array) -> Array:
        change = self.gain_slope * (gain - _MIDDLE_GAIN)
        return np.exp(change) if self.gain_model == "exponential" else 1 + change

    def power(self, reflectance: Array, distance: Array, cosine: Array) -> Array:
        """The amplitude at the middle gain, from a Lambertian surface that fills the footprint."""
        footprint = np.pi * (distance * self.beam_divergence / 2000) ** 2
        cross_section = 4 * reflectance * cosine * footprint
        transmission = 10 ** (-2 * distance * self.attenuation / 10_000)
        return cross_section * transmission / (4 * np.pi * distance**4 * self.constant)


class GainControl:
    """Automatic gain control. It follows the earlier scan lines, so is too high on leaving the water."""

    def __init__(self, receiver: Receiver) -> None:
        self.receiver, self._level = receiver, float(_MIDDLE_GAIN)

    def record(self, power: Array, line: Array) -> tuple[Array, Array]:
        """The 8-bit amplitude and the gain value of each echo."""
        lines, member = np.unique(line, return_inverse=True)
        choices = np.arange(_GAIN_RANGE[0], _GAIN_RANGE[1] + 1)
        factors = self.receiver.amplification(choices)
        gains = np.empty(len(lines), np.int64)
        for i, brightness in enumerate(np.bincount(member, power) / np.bincount(member)):
            gains[i] = round(self._level) + (_HUNTING if lines[i] % 2 else -_HUNTING)
            self._level += _LAG * (choices[np.abs(brightness * factors - _AIM).argmin()] - self._level)
        amplitude = power * self.receiver.amplification(gains[member])
        return np.minimum(np.rint(amplitude), _CEILING), gains[member]
