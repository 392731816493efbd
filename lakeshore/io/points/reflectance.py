"""Scales an echo's intensity, or an attribute of its file, to a reflectance from 0 to 1."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.grid.points import Columns
from lakeshore.io.points.header import Header
from lakeshore.io.points.readers import EXTRA, read_with_laspy
from lakeshore.kernels.compiling import Array
from lakeshore.text import plain

REFLECTANCE_STEPS = 50_000  # stored for a reflectance of 1; integers add up the same in any order
NO_REFLECTANCE = np.iinfo(np.uint16).max
_SAMPLE_POINTS = 1000


@dataclass(frozen=True)
class ReflectanceScale:
    """Reflectance is `value * scale + offset`, converted from decibels afterwards if `decibels`."""

    attribute: str | None = None  # None for the intensity
    scale: float = 1.0
    offset: float = 0.0
    decibels: bool = False

    def to_json(self) -> dict[str, Any]:
        return {
            "attribute": self.attribute,
            "scale": self.scale,
            "offset": self.offset,
            "decibels": self.decibels,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "ReflectanceScale":
        return cls(
            attribute=stored["attribute"],
            scale=stored["scale"],
            offset=stored["offset"],
            decibels=stored["decibels"],
        )

    def apply(self, columns: Columns) -> Array:
        """The reflectance of decoded points, in REFLECTANCE_STEPS."""
        if self.attribute is None:
            return self._steps(np.arange(1 << 16))[columns["intensity"]]
        return self._steps(columns[EXTRA + self.attribute])

    def _steps(self, values: Array) -> Array:
        values = values * self.scale + self.offset
        if self.decibels:
            values = 10 ** (np.minimum(values, 0) / 10)
        return reflectance_steps(values)


def reflectance_steps(values: Array) -> Array:
    """Convert reflectance to REFLECTANCE_STEPS, clipped to 0–1 so that one glint cannot outweigh a cell."""
    steps = np.rint(np.clip(values, 0, 1) * REFLECTANCE_STEPS)
    return np.where(np.isnan(steps), NO_REFLECTANCE, steps).astype(np.uint16)


def find_attribute(attributes: Iterable[str], name: str) -> str | None:
    """The file's spelling of an attribute."""
    return next((spelling for spelling in attributes if plain(spelling) == plain(name)), None)


def file_reflectance_scale(header: Header) -> tuple[ReflectanceScale | None, str | None]:
    """The scale of the file's reflectance attribute; or why that attribute is of no use, if it has one.

    Converters lose RIEGL's description, so without one the first points decide: a natural surface is
    darker than the white target, which makes it negative in decibels and below 1 as a fraction.
    """
    name = find_attribute(header.attributes, "reflectance")
    if name is None:
        return None, None
    if "db" in header.attributes[name].lower():
        return ReflectanceScale(name, decibels=True), None
    values = read_with_laspy(header.path, header.sample_spans(header.spans[0])[0], [name]).columns[
        EXTRA + name
    ]
    values = values[:_SAMPLE_POINTS]
    values = values[np.isfinite(values)]
    typical = float(np.median(values)) if len(values) else np.nan
    if -50 < typical < 0 or 0 < typical <= 1:
        return ReflectanceScale(name, decibels=typical < 0), None
    return (
        None,
        "Reflectance attribute not used, since it is neither in dB nor 0 to 1 (set reflectance.scale)",
    )
