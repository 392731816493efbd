"""Fits the receiver's gain function to areas that have one reflectance throughout.

The gain follows the brightness of the ground, so only its changes within an area tell its effect.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lakeshore.calibration.radar_equation import Gain
from lakeshore.calibration.visits import Visits
from lakeshore.grid.points import STEPS
from lakeshore.kernels.compiling import Array

FEWEST_ECHOES = 8  # in a cell that is taken for homogeneous
FLAT = 0.4  # metres between its lowest and highest echo
_MIXED = 1.5  # times the median scatter, beyond which a cell holds more than one surface
_WIDEST_FACTOR = 1e3  # between the lowest and the highest gain that a search allows
_MOST_LEVELS = 60  # of the gain in the plot
MODELS: tuple[Literal["linear", "exponential"], ...] = ("linear", "exponential")


@dataclass(frozen=True)
class Areas:
    """Echoes in homogeneous areas."""

    area: Array  # numbered from 0
    gain: Array
    brightness: Array  # the logarithm of the amplitude, corrected for all but the gain

    @classmethod
    def of(cls, area: Array, gain: Array, amplitude: Array) -> "Areas":
        """Collect the echoes that have an amplitude and a gain, in the areas whose gain varies."""
        usable = (amplitude > 0) & np.isfinite(gain)
        whole = cls(area, gain.astype(np.float64), np.log(amplitude, where=usable, out=np.zeros(len(area))))
        whole = whole.only(usable)
        return whole.only(whole.spread(whole.gain) > 1e-9)

    def only(self, which: Array) -> "Areas":
        """Select echoes by a mask, and number their areas anew."""
        return Areas(
            np.unique(self.area[which], return_inverse=True)[1], self.gain[which], self.brightness[which]
        )

    def centred(self, values: Array) -> Array:
        """Subtract from each echo's value the mean of its area."""
        return values - (np.bincount(self.area, values) / np.bincount(self.area))[self.area]

    def spread(self, values: Array) -> Array:
        """For each echo, the standard deviation in its area."""
        return np.sqrt(np.bincount(self.area, self.centred(values) ** 2) / np.bincount(self.area))[self.area]

    def residuals(self, gain: Gain) -> Array:
        return self.centred(self.brightness - np.log(gain.factor(self.gain)))

    def scatter(self, gain: Gain) -> float:
        """The standard deviation of the corrected amplitude within areas, as a share of it."""
        return float(np.sqrt((self.residuals(gain) ** 2).sum() / (len(self.area) - self.area.max() - 1)))


def flat_areas(visits: Visits, z: Array, gain: Array, amplitude: Array) -> Areas:
    """Find homogeneous areas: the cells that are flat and evenly bright, strip by strip.

    One saturated echo rules a cell out.
    """
    relief = visits.reduce(np.maximum, z).astype(np.int64) - visits.reduce(np.minimum, z)
    flat = (
        (visits.sizes >= FEWEST_ECHOES)
        & (relief <= FLAT * STEPS)
        & (visits.reduce(np.minimum, amplitude) > 0)
    )
    members = np.repeat(flat, visits.sizes)
    echoes, area = visits.order[members], np.repeat(np.arange(len(flat)), visits.sizes)[members]
    areas = Areas.of(area, gain[echoes], amplitude[echoes])
    if not len(areas.area):
        return areas
    scatter = areas.spread(areas.residuals(_fit(areas, "exponential", float(np.median(areas.gain)))))
    return areas.only(scatter <= _MIXED * np.median(scatter))


def fit_gain(areas: Areas, model: str, given: Gain | None) -> tuple[Gain, dict[str, Any]]:
    """Fit both models of the gain, and return the chosen function with the figures for the report.

    A `given` function is always chosen. Otherwise `model` is, and "auto" takes the one that leaves less
    scatter.
    """
    level = given.level if given else float(f"{np.median(areas.gain):.3g}")
    fits: dict[str, Gain] = {name: _fit(areas, name, level) for name in MODELS}
    chosen = given or (min(fits.values(), key=areas.scatter) if model == "auto" else fits[model])
    leverage = np.sqrt((areas.centred(areas.gain) ** 2).sum())
    observed = areas.residuals(chosen) + np.log(chosen.factor(areas.gain))
    _, bins = np.unique(
        np.rint((areas.gain - level) / np.ptp(areas.gain) * _MOST_LEVELS), return_inverse=True
    )
    counts = np.bincount(bins)
    return chosen, {
        "areas": int(areas.area.max()) + 1,
        "echoes": len(areas.area),
        "slope_error": areas.scatter(chosen) / float(leverage),
        "scatter_before": areas.scatter(Gain("linear", 0, level)),
        "scatter_after": areas.scatter(chosen),
        "fits": {name: {"slope": fit.slope, "scatter": areas.scatter(fit)} for name, fit in fits.items()},
        "observed": {
            "gain": (np.bincount(bins, areas.gain) / counts).round(4).tolist(),
            "factor": np.exp(np.bincount(bins, observed) / counts).round(4).tolist(),
            "echoes": counts.tolist(),
        },
    }


def _fit(areas: Areas, model: Literal["linear", "exponential"], level: float) -> Gain:
    """Find the slope of one model that leaves the least scatter within the areas."""
    from scipy.optimize import minimize_scalar  # a sensor without gain control need not load it

    below, above = max(level - areas.gain.min(), 1e-9), max(areas.gain.max() - level, 1e-9)
    steepest = np.log(_WIDEST_FACTOR) / np.ptp(areas.gain)
    limits = (-steepest, steepest)
    if model == "linear":  # the factor must stay positive
        limits = (max(-0.999 / above, -20 * steepest), min(0.999 / below, 20 * steepest))
    best = minimize_scalar(
        lambda slope: areas.scatter(Gain(model, slope, level)),
        bounds=limits,
        options={"xatol": 1e-5 * steepest},
    )
    return Gain(model, float(f"{best.x:.3g}"), level)
