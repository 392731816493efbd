"""Fits defoliation to crowns that were assessed in the field, maps it, and divides it into classes.

The classes are those of the paper's table 4 for pixels and crowns, and of its table 5 for compartments.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lakeshore.accuracy.regression import figures
from lakeshore.engine.stages.definitions import Rasters
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.layers import NODATA, ForestLayers
from lakeshore.products.forest.photographs import Photograph
from lakeshore.products.forest.transformation import DefoliationModel

LEAST_CROWNS = 5
_ALL_BUT_LAST_BYTE = np.uint32(0xFFFFFF00)
DAMAGE_LIMITS = (10, 25, 60, 90, 100)  # the highest whole per cent of each class, as in table 4
STAND_LIMITS = (10, 20, 30, 40, 50, 100)  # and in table 5
STAND_NAMES = (
    "Healthy",
    "First signs of damage",
    "Slightly damaged",
    "Moderately damaged",
    "Moderately damaged",
    "Severely damaged",
)


def class_of(percent: Array, limits: Sequence[int] = DAMAGE_LIMITS) -> Array:
    """The class, from 0, of each defoliation in per cent. As in the paper, it is first rounded."""
    codes = np.zeros(np.shape(percent), np.uint8)
    for limit in limits[:-1]:
        codes += percent >= limit + 0.5
    return codes


def range_of(code: int, limits: Sequence[int]) -> str:
    """The per cent that a class spans, as text such as "11 to 25"."""
    return f"{limits[code - 1] + 1 if code else 0} to {limits[code]}"


def regress(
    model: DefoliationModel, spectra: Array, assessed: Array
) -> tuple[DefoliationModel, dict[str, Any]]:
    """Fit the line from NSC2 to the `assessed` defoliation. Return the model with it, and its accuracy.

    `spectra` are (crowns, bands).
    """
    nsc2 = model.nsc2 @ model.brightened(spectra.T)
    line, fit = figures({"nsc2": nsc2}, assessed)
    predicted = line.predict({"nsc2": nsc2})
    steps = np.abs(class_of(predicted).astype(int) - class_of(assessed))
    intercept, slope = line.coefficients.tolist()
    return model._replace(intercept=intercept, slope=slope), {
        "crowns": len(assessed),
        "r": float(np.sign(slope) * np.sqrt(max(fit["r2"], 0))),
        "standard_error": fit["residual_error"],
        "cross_validated_error": fit["cross_validated_error"],
        "mean_deviation": float(np.mean(np.abs(predicted - assessed))),
        "class_accuracy": float(np.mean(steps == 0)),
        "within_one_class": float(np.mean(steps <= 1)),
        "nsc2": nsc2.tolist(),
        "assessed": assessed.tolist(),
    }


def map_defoliation(
    layers: ForestLayers,
    lit: float | None,
    models: Sequence[tuple[Photograph, DefoliationModel | None]],
    bands: Array,
    numbers: Array,
    mask: Array,
) -> Rasters:
    """Compute NSC1 and NSC2 for a mosaic, and the defoliation and its class within the mask.

    Pixels with less light than `lit` get no defoliation. It is None in the paper's procedure.
    """
    nsc1, nsc2, percent = np.full((3, *mask.shape), np.nan, np.float32)
    for photograph, model in models:
        if model and (inside := numbers == photograph.number).any():
            sunlit = model.brightened(bands)
            for axis, values in ((model.nsc1, nsc1), (model.nsc2, nsc2)):
                if axis:
                    np.copyto(values, sum(map(np.multiply, axis, sunlit)), where=inside)
            if lit is not None:
                inside &= photograph.light(bands) >= lit
            np.copyto(percent, model.intercept + model.slope * nsc2, where=inside)
    percent = np.where(mask == 1, percent.clip(0, 100).round(1), np.float32(np.nan))
    if lit is not None:  # the last byte of a channel is noise, and a third of what is written
        for channel in (nsc1, nsc2):
            np.bitwise_and(channel.view(np.uint32), _ALL_BUT_LAST_BYTE, out=channel.view(np.uint32))
    return {
        layers.nsc1.name: nsc1,
        layers.nsc2.name: nsc2,
        layers.defoliation.name: percent,
        layers.damage.name: np.where(np.isnan(percent), np.uint8(NODATA), class_of(percent)),
    }
