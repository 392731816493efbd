"""The definition of a layer of the cube and of its classes, and their form as Zarr attributes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.kernels.compiling import Array

_PALETTE = (  # Tableau's twenty colours
    "1f77b4 2ca02c ff7f0e 9467bd d62728 bcbd22 17becf 8c564b e377c2 7f7f7f "
    "aec7e8 98df8a ffbb78 c5b0d5 ff9896 dbdb8d 9edae5 c49c94 f7b6d2 c7c7c7"
)


def default_colour(number: int) -> str:
    """A default colour for the class with this number, counted from 0."""
    colours = _PALETTE.split()
    return f"#{colours[number % len(colours)]}"


@dataclass(frozen=True)
class MapClass:
    """One entry in the legend of a class map."""

    code: int
    name: str
    colour: str  # #rrggbb

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "name": self.name, "colour": self.colour}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "MapClass":
        return cls(code=stored["code"], name=stored["name"], colour=stored["colour"])

    @property
    def rgb(self) -> tuple[int, ...]:
        return tuple(bytes.fromhex(self.colour[1:]))


@dataclass(frozen=True)
class Layer:
    """The description of one raster in the cube, without its values."""

    name: str  # product/name
    cell: float  # metres; divides 10, unless the layer has a `grid`
    unit: str
    description: str
    dtype: str = "float32"
    classes: tuple[MapClass, ...] = ()
    grid: RasterGrid | None = None  # of a layer that follows its imagery, and not the cube's tiles
    nodata_code: int = 0  # the nodata of a layer of whole numbers

    @property
    def group(self) -> str:
        """The product that it belongs to."""
        return self.name.partition("/")[0]

    @property
    def nodata(self) -> float:
        return math.nan if self.dtype.startswith("float") else self.nodata_code

    @property
    def dimensions(self) -> tuple[str, str]:
        """The names of its axes, such as y_250cm. A group has a pair of axes for each cell size."""
        return f"y_{round(self.cell * 100)}cm", f"x_{round(self.cell * 100)}cm"

    def cells(self, metres: float) -> int:
        """The number of cells along this many metres."""
        return round(metres / self.cell)

    def has_value(self, values: Array) -> Array:
        """Which of these cells of the layer are not nodata."""
        return ~np.isnan(values) if values.dtype.kind == "f" else values != self.nodata_code

    def blank(self, metres: int) -> Array:
        """A square of nodata that is `metres` wide."""
        return np.full((self.cells(metres),) * 2, self.nodata, self.dtype)

    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {
            "long_name": self.description,
            "units": self.unit,
            "cell_size": self.cell,
        }
        if self.classes:
            attributes |= {
                "classes": [item.to_json() for item in self.classes],
                "flag_values": [item.code for item in self.classes],
                "flag_meanings": " ".join(re.sub(r"\W+", "_", item.name) for item in self.classes),
            }
        attributes |= {"nodata": self.nodata_code} if self.nodata_code else {}
        return attributes | ({"frame": self.grid.to_json()} if self.grid else {})

    @classmethod
    def from_attributes(cls, name: str, dtype: str, attributes: Mapping[str, Any]) -> "Layer":
        classes = tuple(MapClass.from_json(item) for item in attributes.get("classes", ()))
        grid = RasterGrid.from_json(attributes["frame"]) if "frame" in attributes else None
        cell, unit, description = (attributes[key] for key in ("cell_size", "units", "long_name"))
        return cls(name, cell, unit, description, dtype, classes, grid, attributes.get("nodata", 0))
