"""The calibration constant, from polygons whose reflectance was measured on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.calibration.incidence import NARROWEST, ROUGHEST, tilt_factor
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 5
MOST_SATURATED = 0.05  # share of a polygon's echoes; without more, the rest would be its darker part


@dataclass(frozen=True)
class Target:
    name: str
    measured: float  # reflectance
    echoes: int  # that were used
    saturated: int
    left_out: str | None  # why
    response: float | None  # the mean reflectance that a constant of 1 gives

    def figures(self, constant: float | None) -> dict[str, Any]:
        found = round(self.response * constant, 4) if self.response and constant else None
        residual = None if found is None else round(found - self.measured, 4)
        return {
            "name": self.name,
            "measured": self.measured,
            "echoes": self.echoes,
            "saturated": self.saturated,
            "left_out": self.left_out,
            "calibrated": found,
            "residual": residual,
        }


def measure_target(name: str, measured: float, echoes: Columns) -> Target:
    """`echoes` are those in the polygon, with `response`, `saturated`, and the beam's `east` and `north`."""
    single = select(echoes, echoes["echo_count"] <= 1)  # any other has lost part of its pulse
    saturated = int(single["saturated"].sum())
    usable = select(single, np.isfinite(single["response"]))
    count = len(usable["x"])
    singles = len(single["x"])
    reasons = {
        "has no points in it": not len(echoes["x"]),
        f"has {saturated:,} saturated echoes of {singles:,}": saturated > MOST_SATURATED * singles,
        f"has {count} usable echoes of {len(echoes['x']):,}, and needs {FEWEST_ECHOES} single ones with a "
        "known sensor position": count < FEWEST_ECHOES,
        "has no amplitude above 0": not usable["response"].sum() > 0,
    }
    if reason := next((text for text, holds in reasons.items() if holds), None):
        return Target(name, measured, 0, saturated, reason, None)
    responses = usable["response"] * tilt_factor(usable["east"], usable["north"], *_rise(usable))
    return Target(name, measured, count, saturated, None, float(np.sort(responses).mean()))


def fit_constant(targets: Sequence[Target]) -> float | None:
    """The geometric mean of what each polygon gives, so that a dark one counts as much as a bright one."""
    each = [target.measured / target.response for target in targets if target.response]
    return float(f"{np.exp(np.mean(np.log(each))):.4g}") if each else None


def _rise(echoes: Columns) -> Array:
    """Of the echoes' plane to the east and north, or 0 if they lie on none. Strips may differ in height."""
    _, strip = np.unique(echoes["source_id"], return_inverse=True)
    positions = np.column_stack([(echoes[axis] - echoes[axis].min()) / STEPS for axis in "xyz"])
    means = (
        np.column_stack([np.bincount(strip, column) for column in positions.T]) / np.bincount(strip)[:, None]
    )
    across, z = np.hsplit(positions - means[strip], [2])
    rise, _, _, widths = np.linalg.lstsq(across, z)
    planar = (z - across @ rise).std() <= ROUGHEST and widths.min() / np.sqrt(len(z)) >= NARROWEST
    return rise.ravel().round(4) * planar
