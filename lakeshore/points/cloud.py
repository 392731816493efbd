"""Points in the one form that everything after the readers uses."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lakeshore.kernels.compiling import Array, kernel
from lakeshore.points import crs
from lakeshore.points.header import Span
from lakeshore.points.readers import READERS, Columns
from lakeshore.points.reflectance import NO_REFLECTANCE, Scale

STEPS = 100_000
"""Coordinates are integers, this many to the metre: exact for any usual LAS scale, whatever the offset."""

FIELDS = {
    "x": np.int32,  # from the corner of a tile's halo; int64 world coordinates before routing
    "y": np.int32,
    "z": np.int32,
    "time": np.float64,  # 0 where the source has no usable GPS time
    "source_id": np.uint16,
    "scan_angle": np.int16,
    "return_number": np.uint8,
    "classification": np.uint8,
    "reflectance": np.uint16,
}
_FARTHEST = 1e8  # metres; no projection reaches so far
_HIGHEST = 21_000.0  # metres; what an int32 holds


@dataclass(frozen=True)
class Conversion:
    """How one source's points reach the survey's CRS and units, and which are left out."""

    xy_unit: float = 1.0
    z_unit: float = 1.0
    reprojection: tuple[str, str] | None = None  # source and target WKT; takes the place of xy_unit
    ignore_classes: tuple[int, ...] = ()
    reflectance: Scale | None = None

    def project(self, x: Array, y: Array) -> tuple[Array, Array]:
        """File coordinates as metres in the survey's CRS."""
        if self.reprojection:
            return crs.transformer(*self.reprojection).transform(x, y)
        return (x, y) if self.xy_unit == 1 else (x * self.xy_unit, y * self.xy_unit)


def load_points(path: Path, span: Span, conversion: Conversion, reader: str) -> Columns:
    """The usable points of a span: every column of FIELDS in world coordinates, and `channel`."""
    scale = conversion.reflectance
    raw = READERS[reader](path, span, [scale.attribute] if scale and scale.attribute else [])
    ignored = np.zeros(256, bool)
    ignored[list(conversion.ignore_classes)] = True
    keep = ~(ignored[raw["classification"]] | raw["excluded"])
    x, y = conversion.project(raw.pop("x"), raw.pop("y"))
    points = {
        "x": _to_steps(np.ascontiguousarray(x), 1.0, _FARTHEST, keep),
        "y": _to_steps(np.ascontiguousarray(y), 1.0, _FARTHEST, keep),
        "z": _to_steps(np.ascontiguousarray(raw.pop("z")), conversion.z_unit, _HIGHEST, keep).astype(
            np.int32
        ),
        "time": np.ascontiguousarray(raw["time"]) + 0.0 if "time" in raw else np.zeros(span.count),
        "reflectance": scale.apply(raw) if scale else np.full(span.count, NO_REFLECTANCE, np.uint16),
    }
    points["time"][~(np.abs(points["time"]) < 1e12)] = 0
    for name in ("source_id", "scan_angle", "return_number", "classification", "channel"):
        points[name] = np.ascontiguousarray(raw[name])
    return points if keep.all() else select(points, keep)


def select(columns: Columns, which: Array | slice) -> Columns:
    return {name: values[which] for name, values in columns.items()}


def concatenate(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@kernel
def _to_steps(values: Array, unit: float, limit: float, keep: Array) -> Array:
    """Round to STEPS, and clear `keep` where a value is out of range.

    The rounding point sits just off one half, where the binary fractions of real offsets do not fall.
    """
    steps = np.empty(len(values), np.int64)
    for i in range(len(values)):
        metres = values[i] * unit
        valid = abs(metres) < limit
        keep[i] &= valid
        steps[i] = np.floor(metres * STEPS + 0.51) if valid else 0
    return steps
