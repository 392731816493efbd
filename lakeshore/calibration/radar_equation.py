"""The radar equation: from an echo's amplitude to the properties of what it hit.

With amplitude A (freed of the gain), echo width w, range R, beam divergence β, incidence angle α,
attenuation a and calibration constant C:

    η = 10^(-2Ra / 10000)     σ = C 4π R⁴ A w / η     γ = 4σ / (π R² β²)     ρ = γ / (4 cos α)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lakeshore.calibration.positions import UNKNOWN, Beams, Positions, describe_times
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import Columns
from lakeshore.io.points.readers import EXTRA
from lakeshore.io.points.reflectance import reflectance_steps
from lakeshore.io.storage import on_disk
from lakeshore.kernels.compiling import Array

STANDARD_RANGE = 1000.0  # metres, to which amplitudes are normalised
NOMINAL_DIVERGENCE = 1.0  # mrad; stands in for an unknown one, and cancels from γ and ρ
BEAM_STEPS = 127
RADIOMETRY_FIELDS = {
    "amplitude": np.float32,  # at STANDARD_RANGE, without atmosphere and gain
    "cross_section": np.float32,  # m²
    "backscatter": np.float32,  # the coefficient γ
    "beam_east": np.int8,  # of the unit vector to the sensor, in BEAM_STEPS
    "beam_north": np.int8,
}
"""The columns that calibration adds to io.points.conversion.FIELDS. A float is NaN where it is unknown."""


@dataclass(frozen=True)
class Gain:
    """The factor by which the receiver amplified an echo, against that at the gain value `level`."""

    model: Literal["linear", "exponential"]
    slope: float
    level: float

    def to_json(self) -> dict[str, Any]:
        return {"model": self.model, "slope": self.slope, "level": self.level}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Gain":
        return cls(model=stored["model"], slope=stored["slope"], level=stored["level"])

    def factor(self, values: Array) -> Array:
        change = self.slope * (values - self.level)
        return np.exp(change) if self.model == "exponential" else np.where(change > -1, 1 + change, np.nan)


@dataclass(frozen=True)
class Signals:
    """The attributes in which one file keeps the amplitude, the echo width and the gain."""

    amplitude: str | None = None  # None for the intensity
    decibels: bool = False
    echo_width: str | None = None
    gain: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "amplitude": self.amplitude,
            "decibels": self.decibels,
            "echo_width": self.echo_width,
            "gain": self.gain,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Signals":
        return cls(
            amplitude=stored["amplitude"],
            decibels=stored["decibels"],
            echo_width=stored["echo_width"],
            gain=stored["gain"],
        )

    @property
    def attributes(self) -> list[str]:
        return [name for name in (self.amplitude, self.echo_width, self.gain) if name]

    def columns(self, raw: Columns) -> Columns:
        """Pick the columns `recorded` (the amplitude as stored), and `width` and `gain` if present."""
        recorded = raw[EXTRA + self.amplitude] if self.amplitude else raw["intensity"]
        named = {"width": self.echo_width, "gain": self.gain}
        columns = {"recorded": recorded} | {key: raw[EXTRA + name] for key, name in named.items() if name}
        return {key: values.astype(np.float32) for key, values in columns.items()}


@dataclass(frozen=True)
class Radiometry:
    """All that is needed to calibrate the echoes of one source. Workers apply it as they decode."""

    signals: Signals
    positions: Positions
    attenuation: float  # dB/km
    saturation: float | None  # the recorded amplitude from which on the true one is unknown
    beam_divergence: float | None  # mrad
    gain: Gain | None = None
    constant: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "signals": self.signals.to_json(),
            "positions": self.positions.to_json(),
            "attenuation": self.attenuation,
            "saturation": self.saturation,
            "beam_divergence": self.beam_divergence,
            "gain": self.gain and self.gain.to_json(),
            "constant": self.constant,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Radiometry":
        return cls(
            signals=Signals.from_json(stored["signals"]),
            positions=Positions.from_json(stored["positions"]),
            attenuation=stored["attenuation"],
            saturation=stored["saturation"],
            beam_divergence=stored["beam_divergence"],
            gain=stored["gain"] and Gain.from_json(stored["gain"]),
            constant=stored["constant"],
        )

    @property
    def track(self) -> Path:
        return self.positions.track

    def saturated(self, points: Columns) -> Array:
        return points["recorded"] >= (math.inf if self.saturation is None else np.float32(self.saturation))

    def normalised(self, points: Columns, beams: Beams) -> Array:
        """The amplitude at STANDARD_RANGE, without atmosphere and gain."""
        amplitude = 10 ** (points["recorded"] / 10) if self.signals.decibels else points["recorded"]
        transmission = np.exp(beams.range * (-2 * self.attenuation / 10_000 * math.log(10)))
        amplitude = amplitude * np.square(beams.range * (1 / STANDARD_RANGE)) / transmission
        if self.gain:
            amplitude /= self.gain.factor(points["gain"])
        amplitude[self.saturated(points)] = np.nan
        return amplitude

    def backscatter(self, points: Columns, normalised: Array) -> Array:
        """The backscattering coefficient γ, from the `normalised` amplitude. It is NaN without a constant."""
        divergence = (self.beam_divergence or NOMINAL_DIVERGENCE) / 1000
        return (
            normalised
            * points.get("width", 1)
            * (16 * (self.constant or math.nan) * (STANDARD_RANGE / divergence) ** 2)
        )

    def apply(self, points: Columns, path: Path) -> Columns:
        """Calibrate points, and return the new columns. `path` names their file in errors.

        The columns are RADIOMETRY_FIELDS, `reflectance` as a level surface would have it, `origin` and
        `saturated`.
        """
        beams = self.locate(points, path)
        amplitude = self.normalised(points, beams)
        backscatter = self.backscatter(points, amplitude)
        footprint = np.square(beams.range) * (math.pi / 4 * ((self.beam_divergence or math.nan) / 1000) ** 2)
        return {
            "amplitude": amplitude,
            "cross_section": backscatter * footprint,
            "backscatter": backscatter,
            "reflectance": reflectance_steps(backscatter / (4 * beams.up)),
            "beam_east": _beam_steps(beams.east),
            "beam_north": _beam_steps(beams.north),
            "origin": beams.origin,
            "saturated": self.saturated(points),
        }

    def locate(self, points: Columns, path: Path | str) -> Beams:
        """Find the beam of each echo, and raise if a given trajectory does not cover them all."""
        beams = self.positions.beams(points)
        if self.positions.measured and (missed := points["time"][beams.origin == UNKNOWN]).size:
            if not missed.any():
                raise LakeshoreError(
                    f"{path} has points without GPS time, which no trajectory can place. "
                    "Set calibration.flying_height for them."
                )
            times = np.load(on_disk(self.positions.track), mmap_mode="r")[:, 1]
            raise LakeshoreError(
                f"The trajectory does not cover {path}: it has no position for points from "
                f"{describe_times(missed[missed != 0])}, and runs from {describe_times(times[times >= 0])}. "
                "Add the trajectory of that flight, or remove the key to have the track reconstructed."
            )
        return beams


def _beam_steps(component: Array) -> Array:
    with np.errstate(invalid="ignore"):  # an echo without a beam has no reflectance to correct either
        return np.rint(component * BEAM_STEPS).astype(np.int8)
