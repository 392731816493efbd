"""Reads the area of interest, to which a run limits its maps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.config.schema import AreaEntry
from lakeshore.errors import LakeshoreError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.vectors.features import project, read_features
from lakeshore.io.vectors.outlines import Outlines

_TOUCH = 1e-6  # metres; what only touches the area is not in it


@dataclass(frozen=True)
class Area:
    """The area of interest as a shapely geometry in the maps' CRS, with any warnings from reading it."""

    shape: Any
    notes: list[str]

    @classmethod
    def read(cls, entry: AreaEntry, folder: Path, target: str, stated: str | None = None) -> "Area":
        """Read an entry's box or features into the CRS `target`, which is in metres, and buffer them.

        If `target` stands in for the CRS `stated`, a box without a CRS is in the latter.
        """
        file, notes = entry.file(folder), []
        if entry.box:
            box, system = shapely.box(*entry.box), entry.crs or stated
            shapes = np.array([shapely.segmentize(box, box.length / 400)])
            shapes = project(shapes, crs.horizontal(system), target, file) if system else shapes
        else:
            features = read_features(file, target)
            shapes, notes = features.shapes, features.notes
        shape = shapely.union_all(shapely.buffer(shapes, entry.buffer))
        if not shape.area > 0:
            raise LakeshoreError(
                f"{file.path} holds no polygon. Give area.buffer, in metres, for lines or points."
            )
        shapely.prepare(shape)
        return cls(shape, notes)

    @property
    def bounds(self) -> Bounds:
        return Bounds(*self.shape.bounds).grown(-_TOUCH)

    @property
    def outlines(self) -> Outlines:
        return Outlines(np.array([self.shape]))

    def meets(self, box: Bounds, margin: float = 0) -> bool:
        return self.shape.intersects(shapely.box(*box.grown(margin - _TOUCH)))

    def empty_error(self, what: str) -> LakeshoreError:
        """The error for an area that holds no `what`, such as "point" or "image"."""
        west, south, east, north = self.shape.bounds
        return LakeshoreError(
            f"No {what} lies in the area, which spans x {west:.0f} to {east:.0f} and y {south:.0f} to "
            f"{north:.0f} in the CRS of the maps. Check it, or set area.crs."
        )
