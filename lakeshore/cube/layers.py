"""What a layer is, and how that is written in its attributes."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lakeshore.kernels.compiling import Array


@dataclass(frozen=True)
class MapClass:
    code: int
    name: str
    colour: str  # #rrggbb

    @property
    def rgb(self) -> tuple[int, ...]:
        return tuple(bytes.fromhex(self.colour[1:]))


@dataclass(frozen=True)
class Layer:
    name: str  # product/name
    cell: float  # metres; divides 10
    unit: str
    description: str
    dtype: str = "float32"
    classes: tuple[MapClass, ...] = ()

    @property
    def nodata(self) -> float:
        return math.nan if self.dtype.startswith("float") else 0

    @property
    def dimensions(self) -> tuple[str, str]:
        """Layers of several cell sizes share a group, so each size has its own axes, such as y_250cm."""
        return f"y_{round(self.cell * 100)}cm", f"x_{round(self.cell * 100)}cm"

    def cells(self, metres: float) -> int:
        return round(metres / self.cell)

    def blank(self, metres: int) -> Array:
        return np.full((self.cells(metres),) * 2, self.nodata, self.dtype)

    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {
            "long_name": self.description,
            "units": self.unit,
            "cell_size": self.cell,
        }
        if self.classes:
            attributes |= {
                "classes": [asdict(item) for item in self.classes],
                "flag_values": [item.code for item in self.classes],
                "flag_meanings": " ".join(re.sub(r"\W+", "_", item.name) for item in self.classes),
            }
        return attributes

    @classmethod
    def from_attributes(cls, name: str, dtype: str, attributes: Mapping[str, Any]) -> "Layer":
        classes = tuple(MapClass(**item) for item in attributes.get("classes", ()))
        return cls(
            name, attributes["cell_size"], attributes["units"], attributes["long_name"], dtype, classes
        )
