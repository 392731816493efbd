"""The keys under products.structure, and the layers that follow from them."""

import math
from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from lakeshore.config.documents import Section
from lakeshore.config.schema import as_list
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.structure import FIXED
from lakeshore.products.cells import CellSize
from lakeshore.products.terrain.heights import Classes

Limit = Annotated[float, Field(ge=-100, le=1000)] | None
_HEIGHT = "normalized_height"
_BANDS = ((None, 1), (1, 2), (2, 3), (3, None), (3, 4), (4, 5), (None, 5), (5, 20), (20, None))
_FIXED = {
    "max": ("m", "Maximum height"),
    "mean": ("m", "Mean height"),
    "median": ("m", "Median height"),
    "density_absolute_mean": ("percent", "Vegetation points above their mean height"),
    "coeff_var": ("1", "Coefficient of variation of height"),
    "entropy": ("bit", "Shannon entropy of height, in layers of 0.5 m"),
    "kurto": ("1", "Excess kurtosis of height"),
    "skew": ("1", "Skewness of height"),
    "std": ("m", "Standard deviation of height"),
    "var": ("m2", "Variance of height"),
}


class StructureSettings(Section):
    """The keys under products.structure. docs/structure.md describes each."""

    compatible: bool = False
    cell: CellSize = 10
    classes: Classes | None = None
    ground_classes: Classes = (2,)
    percentiles: Annotated[
        tuple[Annotated[float, Field(ge=0, le=100)], ...], BeforeValidator(as_list), Field(max_length=101)
    ] = (25, 50, 75, 95)
    bands: Annotated[tuple[tuple[Limit, Limit], ...], Field(max_length=100)] = _BANDS

    @field_validator("percentiles", "bands")
    @classmethod
    def _drop_repeats(cls, items: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(dict.fromkeys(items))

    @field_validator("bands")
    @classmethod
    def _check_bands(cls, bands: tuple[tuple[Limit, Limit], ...]) -> tuple[tuple[Limit, Limit], ...]:
        for low, high in bands:
            if (low is None and high is None) or (low is not None and high is not None and low >= high):
                raise ValueError("a band is [lower, upper] in metres, the lower first. One may be null.")
        return bands

    @property
    def vegetation(self) -> tuple[int, ...]:
        """The LAS classes that count as vegetation."""
        return self.classes or ((1,) if self.compatible else (0, 1, 3, 4, 5))

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The height bands in metres, with infinity for an open end."""
        return [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in self.bands
        ]

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layers under Laserfarm's names: those of `height_metrics` in its order, and then two more."""
        about = {f"{name}_{_HEIGHT}": _FIXED[name] for name in FIXED}
        about |= {f"perc_{p:.10g}_{_HEIGHT}": ("m", f"Percentile {p:g} of height") for p in self.percentiles}
        for band in self.bands:
            low, high = ("" if limit is None else f"{limit:.10g}" for limit in band)
            where = f"from {low} to {high}" if low and high else f"above {low}" if low else f"below {high}"
            name = "_".join(filter(None, ("band_ratio", low, _HEIGHT, high)))
            about[name] = "1", f"Share of the vegetation points {where} m"
        about["sigma_z"] = "m", "Standard deviation of the vegetation points from their plane"
        about["pulse_penetration_ratio"] = "1", "Share of all points that are ground"
        return tuple(Layer(f"structure/{name}", float(self.cell), *spec) for name, spec in about.items())
