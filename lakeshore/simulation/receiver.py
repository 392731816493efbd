"""Simulates the raw amplitude that a receiver with automatic gain control records, by the radar equation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lakeshore.kernels.compiling import Array

_MIDDLE_GAIN, _GAIN_RANGE = 160, (146, 174)
_AIM = 95.0  # the mean amplitude that the control seeks
_LAG = 0.03  # share of the way to its aim that the gain goes in one scan line
_HUNTING = 3  # steps by which it overshoots in one line and undershoots in the next
_CEILING = 255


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
