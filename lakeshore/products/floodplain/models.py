"""The regressions that turn height statistics into herb height and density.

The presets are the paper's tables 2 and 3. A model that a user has fitted is read from JSON.
"""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from lakeshore.config.documents import Section, load_fitted_model
from lakeshore.engine.stages.definitions import Rasters
from lakeshore.errors import suggest
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.herbs import COLUMNS, LABELLINGS
from lakeshore.products.floodplain.settings import Measuring

_NAMES = [f"{way}_{name}" for way in LABELLINGS for name in COLUMNS]


class Regression(Section):
    """A linear regression on some of the height statistics."""

    intercept: float
    terms: dict[str, float] = Field(min_length=1)  # the factor of each statistic
    valid: tuple[float, float]  # the range of results for which it holds
    fit: dict[str, Any] = Field(default_factory=dict)  # how well it did

    @field_validator("terms")
    @classmethod
    def _check_terms(cls, terms: dict[str, float]) -> dict[str, float]:
        if unknown := [name[:60] for name in terms if name not in _NAMES]:
            raise ValueError(f"'{unknown[0]}' is not a statistic. {suggest(unknown[0], _NAMES)}")
        return terms

    def predict(self, statistics: Rasters) -> Array:
        return (
            np.sum([statistics[name].astype(float) * factor for name, factor in self.terms.items()], axis=0)
            + self.intercept
        )


class HerbModel(Section):
    """The content of the model.json that `lakeshore herb-fit` writes."""

    format: Literal["lakeshore herb model"] = "lakeshore herb model"
    format_version: Literal[1] = 1
    height: Regression
    density: Regression | None = None
    measuring: Measuring = Measuring()
    simulated: bool = False


def load_herb_model(path: Path) -> HerbModel:
    return load_fitted_model(path, HerbModel, "lakeshore herb-fit")


def _presets(valid: tuple[float, float], rows: dict[str, tuple[str, float, float]]) -> dict[str, Regression]:
    return {
        name: Regression(
            intercept=intercept, terms={f"{name.rpartition('-')[2]}_{statistic}": factor}, valid=valid
        )
        for name, (statistic, factor, intercept) in rows.items()
    }


HEIGHT_PRESETS = _presets(  # table 2
    (0.2, 2.0),
    {
        "dwadw-threshold": ("d30", 17.20, -2.45),
        "gwhigh-threshold": ("d30", 10.57, -1.26),
        "gwlow-threshold": ("d30", 6.98, -0.83),
        "dwadw-inflection": ("d95", 2.51, 0.11),
        "gwhigh-inflection": ("d95", 1.47, 0.28),
        "gwlow-inflection": ("d95", 1.06, 0.40),
        "dwadw-gaussian": ("d70", 5.13, -0.39),
        "gwhigh-gaussian": ("d70", 2.67, 0.02),
        "gwlow-gaussian": ("d70", 1.80, 0.19),
    },
)
DENSITY_PRESETS = _presets(  # table 3
    (0.001, 0.7),
    {"threshold": ("pi", 1.18, 0.03), "inflection": ("pi", -0.13, 0.14), "gaussian": ("pi", 1.16, 0.01)},
)
