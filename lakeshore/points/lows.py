"""The one echo of each small cell that says most about the ground.

A terrain model must see past the widest building, far beyond the halo that a tile's points can afford. So
these few echoes are sent further. The best of a cell is the best of its parts, however the files cut it.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lakeshore.kernels.groups import of_classes
from lakeshore.kernels.lows import best_in_cells
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS

CELL = 0.5  # metres
CELL_STEPS = round(CELL * STEPS)
LOW_FIELDS = {"x": np.int32, "y": np.int32, "z": np.int32, "labelled": np.bool_}
_WATER = 9

Origin = Literal["auto", "class", "filter"]


@dataclass(frozen=True)
class Lows:
    """Which echoes stand for the ground, and how far around a tile they are needed."""

    halo: int  # metres; a multiple of 10
    origin: Origin
    classes: tuple[int, ...]

    def to_json(self) -> dict[str, Any]:
        return {"halo": self.halo, "origin": self.origin, "classes": self.classes}

    def has_ground(self, points: Columns) -> bool:
        """Water alone does not show that anyone has looked for the ground."""
        return any((points["classification"] == code).any() for code in self.classes if code != _WATER)

    def pick(self, points: Columns, has_ground: bool) -> Columns:
        """LOW_FIELDS of each cell's most central ground point, or without labels of its lowest last echo."""
        if labelled := self.origin == "class" or (self.origin == "auto" and has_ground):
            wanted = of_classes(points["classification"], self.classes)
        else:
            wanted = points["return_number"] >= points["echo_count"]
            wanted = wanted if wanted.any() else ~wanted  # a file of first echoes alone
        labels = np.full(len(wanted), labelled)
        best = best_in_cells(points["x"], points["y"], points["z"], labels, wanted, CELL_STEPS)
        return {axis: points[axis][best] for axis in "xyz"} | {"labelled": labels[: len(best)]}
