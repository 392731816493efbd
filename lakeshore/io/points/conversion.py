"""Converts decoded points to the standard columns that everything after the readers uses.

Coordinates become integer STEPS in the survey's CRS. Points that the catalog does not want, or that are out
of range, are dropped.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lakeshore.grid.points import STEPS, Columns
from lakeshore.io import crs
from lakeshore.io.points.classes import find_meanings
from lakeshore.io.points.header import Span
from lakeshore.io.points.readers import EXTRA, READERS, Decoded
from lakeshore.io.points.reflectance import NO_REFLECTANCE, ReflectanceScale
from lakeshore.io.points.selection import Selection, mend_returns, wanted_points
from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.numbers import as_integer
from lakeshore.kernels.partitioning import take

FIELDS = {
    "x": np.int32,  # from the corner of a tile's halo; int64 world coordinates before the shuffle
    "y": np.int32,
    "z": np.int32,
    "time": np.float64,  # 0 where the source has no usable GPS time
    "source_id": np.uint16,
    "scan_angle": np.int16,
    "return_number": np.uint8,
    "echo_count": np.uint8,  # of its pulse
    "classification": np.uint8,  # the producer's code
    "meaning": np.uint8,  # a grid.classes.Meaning
    "channel": np.uint8,
    "reflectance": np.uint16,
}
PLAIN_FIELDS = {name: FIELDS[name] for name in ("x", "y", "z", "classification", "meaning")}
NO_INTENSITY = "no intensity"  # the count of points that were to get their reflectance from zeros
Z_REST = "z_rest"  # an optional column: the metres by which the file's unrounded height exceeds z
_AS_DECODED = (
    *("source_id", "scan_angle", "return_number", "echo_count"),
    *("classification", "flags", "channel", "intensity"),
)
_FARTHEST = 1e8  # metres; no projection reaches so far
_LATEST = 1e12  # seconds; no GPS time is as late
_HIGHEST = 21_000.0  # metres; what an int32 holds


class EchoCalibration(Protocol):
    """What reading needs of a radiometric calibration. `calibration.radar_equation.Radiometry` is one."""

    @property
    def signals(self) -> Any:
        """The attributes of the file that hold amplitude, echo width and gain."""

    @property
    def constant(self) -> float | None:
        """The calibration constant. Without one there is no reflectance."""

    @property
    def track(self) -> Path:
        """The file of the sensor's positions."""

    def apply(self, points: Columns, path: Path) -> Columns:
        """The calibrated columns of the points of the file `path`."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Conversion:
    """How one source's points reach the survey's CRS and units, and which are left out."""

    xy_unit: float = 1.0
    z_unit: float = 1.0
    reprojection: tuple[str, str] | None = None  # source and target WKT; xy_unit is then 1
    selection: Selection = field(default_factory=Selection)
    reflectance: ReflectanceScale | None = None
    radiometry: EchoCalibration | None = None  # takes the place of `reflectance`
    extras: tuple[tuple[str, str], ...] = ()  # further columns, each with the file's attribute for it

    def to_json(self) -> dict[str, Any]:
        return {
            "xy_unit": self.xy_unit,
            "z_unit": self.z_unit,
            "reprojection": self.reprojection,
            **self.selection.to_json(),
            "reflectance": self.reflectance and self.reflectance.to_json(),
            "radiometry": self.radiometry and self.radiometry.to_json(),
            "extras": self.extras,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], radiometry: EchoCalibration | None) -> "Conversion":
        return cls(
            xy_unit=stored["xy_unit"],
            z_unit=stored["z_unit"],
            reprojection=stored["reprojection"] and tuple(stored["reprojection"]),
            selection=Selection.from_json(stored),
            reflectance=stored["reflectance"] and ReflectanceScale.from_json(stored["reflectance"]),
            radiometry=radiometry,
            extras=tuple(map(tuple, stored["extras"])),
        )

    @property
    def attributes(self) -> list[str]:
        """The attributes of the file that the reader must be asked for."""
        extras = [attribute for _, attribute in self.extras if attribute]
        if self.radiometry:
            return [*self.radiometry.signals.attributes, *extras]
        return (
            [self.reflectance.attribute, *extras]
            if self.reflectance and self.reflectance.attribute
            else extras
        )

    @property
    def gives_reflectance(self) -> bool:
        return bool(self.radiometry.constant if self.radiometry else self.reflectance)


def load_points(path: Path, span: Span, conversion: Conversion, reader: str) -> Columns:
    """Decode a span with the named reader, and `convert` its points."""
    return convert(READERS[reader](path, span, conversion.attributes), conversion)


def convert(
    decoded: Decoded, conversion: Conversion, more: Columns | None = None, counts: Counter[str] | None = None
) -> Columns:
    """The usable points: every column of FIELDS in world coordinates, `intensity`, and those of `more`.

    What was left out, mended or doubted is added to `counts`.
    With radiometry they have the columns of its signals too, and no reflectance until it is applied.
    """
    raw, scaling, count = dict(decoded.columns), decoded.scaling, len(decoded.columns["x"])
    scale = conversion.reflectance
    if conversion.reprojection:
        transformer = crs.transformer(*conversion.reprojection)
        raw["x"], raw["y"] = transformer.transform(decoded.coordinate("x"), decoded.coordinate("y"))
        scaling = scaling | dict.fromkeys("xy", (1.0, 0.0))
    counts = Counter() if counts is None else counts
    keep = wanted_points(raw, conversion.selection, counts)
    points = {axis: np.empty(count, np.int32 if axis == "z" else np.int64) for axis in "xyz"}
    for axis, steps in points.items():
        unit, limit = (conversion.z_unit, _HIGHEST) if axis == "z" else (conversion.xy_unit, _FARTHEST)
        _to_steps(raw[axis], *scaling[axis], unit, limit, steps, keep)
    points["time"] = _valid_times(raw["time"]) if "time" in raw else np.zeros(count)
    if scale and not scale.attribute and not raw["intensity"].any():  # it would all pass for dark water
        scale, counts[NO_INTENSITY] = None, counts[NO_INTENSITY] + count
    points["reflectance"] = scale.apply(raw) if scale else np.full(count, NO_REFLECTANCE, np.uint16)
    points |= {name: raw[name] for name in _AS_DECODED}
    points |= conversion.radiometry.signals.columns(raw) if conversion.radiometry else {}
    for name, attribute in conversion.extras:
        if attribute:  # a column that is named as the reader's keeps all its digits, since it may hold ids
            points[name] = raw[EXTRA + attribute].astype(np.float64 if name.startswith(EXTRA) else np.float32)
    if Z_REST in dict(conversion.extras):
        points[Z_REST] = _rests(raw["z"], *scaling["z"], conversion.z_unit, points["z"])
    points |= more or {}
    if not keep.all():
        kept = np.flatnonzero(keep).astype(np.int32)
        points = {name: take(values, kept) for name, values in points.items()}
    mend_returns(points, counts)
    points["meaning"] = find_meanings(points, conversion.selection, counts)
    return points


@kernel
def _to_steps(
    values: Array, scale: float, offset: float, unit: float, limit: float, steps: Array, keep: Array
) -> None:
    """Round to STEPS, and clear `keep` where a value is out of range.

    The rounding point sits just off one half, where the binary fractions of real offsets do not fall.
    """
    for i in range(len(values)):
        metres = (values[i] * scale + offset) * unit
        valid = abs(metres) < limit
        keep[i] &= valid
        steps[i] = as_integer(np.floor(metres * STEPS + 0.51) if valid else 0.0)


@kernel
def _rests(values: Array, scale: float, offset: float, unit: float, steps: Array) -> Array:
    rests = np.empty(len(values), np.float32)
    for i in range(len(values)):
        rests[i] = (values[i] * scale + offset) * unit - steps[i] / STEPS
    return rests


@kernel
def _valid_times(time: Array) -> Array:
    for i in range(len(time)):
        time[i] = time[i] if 0 < abs(time[i]) < _LATEST else 0.0
    return time
