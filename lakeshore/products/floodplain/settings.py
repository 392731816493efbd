"""The keys under products.floodplain. docs/floodplain.md describes each."""

from typing import Annotated

from pydantic import Field

from lakeshore.config.documents import Section
from lakeshore.config.schema import FileEntry, Text
from lakeshore.products.cells import one_of


class Measuring(Section):
    """The settings on which the height statistics depend. A fitted model records them."""

    threshold: float = Field(default=0.15, ge=0.02, le=1)
    tallest_herb: float = Field(default=2.5, ge=1, le=10)
    seed: int = Field(default=0, ge=0, lt=2**63)


class FloodplainSettings(Measuring):
    """All keys under products.floodplain."""

    cell: Annotated[float, one_of(2, 2.5, 5, 10, 15, 20, 25, 30, 50, 100)] = 10
    model: Text | None = None
    height_preset: Text = "gwhigh-inflection"
    density_preset: Text = "threshold"
    min_points: int = Field(100, ge=10)
    min_cover: float = Field(0.005, ge=0, le=1)
    max_woody: float = Field(0.005, ge=0, le=1)
    depth: Annotated[float, Field(gt=0, le=100)] | None = None
    depth_raster: FileEntry | None = None
    bed_chezy: float = Field(60, ge=5, le=200)
    drag: float = Field(1.0, gt=0, le=10)

    @property
    def measuring(self) -> Measuring:
        return Measuring(**self.model_dump(include=set(Measuring.model_fields)))
