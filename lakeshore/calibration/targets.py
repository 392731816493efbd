"""Fits the calibration constant to reference polygons, whose reflectance was measured on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.calibration.incidence import NARROWEST, ROUGHEST, tilt_factor
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 5
MOST_SATURATED = 0.05  # share of a polygon's echoes; with more, the rest would be only its darker part


@dataclass(frozen=True)
class Target:
    """A reference polygon, with its measured reflectance and what its echoes give."""

    name: str
    measured: float  # reflectance
    echoes: int  # the number that were used
    saturated: int
    left_out: str | None  # the reason, if the polygon cannot be used
    response: float | None  # the mean reflectance that a constant of 1 gives

    def figures(self, constant: float | None) -> dict[str, Any]:
        """The polygon's entry in the record of a fit, with its reflectance under this constant."""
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
    """Average the response of a reference polygon's single echoes, or note why it cannot be used.

    `echoes` are those in the polygon, with `response`, `saturated`, and the beam's `east` and `north`.
    """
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
    """Return the geometric mean of the constants that the usable polygons give, or None without any.

    In a geometric mean a dark polygon counts as much as a bright one.
    """
    each = [target.measured / target.response for target in targets if target.response]
    return float(f"{np.exp(np.mean(np.log(each))):.4g}") if each else None


def _rise(echoes: Columns) -> Array:
    """The slopes to the east and north of the echoes' plane, or 0 if they lie on none.

    Each strip is centred first, since strips may differ in height.
    """
    _, strip = np.unique(echoes["source_id"], return_inverse=True)
    positions = np.column_stack([(echoes[axis] - echoes[axis].min()) / STEPS for axis in "xyz"])
    means = (
        np.column_stack([np.bincount(strip, column) for column in positions.T]) / np.bincount(strip)[:, None]
    )
    across, z = np.hsplit(positions - means[strip], [2])
    rise, _, _, widths = np.linalg.lstsq(across, z)
    planar = (z - across @ rise).std() <= ROUGHEST and widths.min() / np.sqrt(len(z)) >= NARROWEST
    return rise.ravel().round(4) * planar
