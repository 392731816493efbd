"""The keys under products.urban. docs/urban.md describes each."""

from typing import Literal

from pydantic import Field

from lakeshore.config.documents import Section
from lakeshore.config.schema import Text


class UrbanSettings(Section):
    """The keys under products.urban."""

    model: Text | None = None  # "paper", or a file from `lakeshore train`
    roughness: float = Field(0.18, gt=0, le=3)
    min_area: float = Field(20.0, ge=0, le=100)  # m²; it sets the halo of the mask
    min_height: float = Field(1.0, ge=0.2, le=50)
    min_echo_ratio: float = Field(5.0, ge=0)  # percent
    echo_window: Literal[1, 3] = 3  # cells
    curvature: float = Field(-0.2, le=0)
    echo_width: Text | None = None
    amplitude: Text | None = None
