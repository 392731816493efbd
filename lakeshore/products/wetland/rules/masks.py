"""Masks: polygons that overrule the rules, for example on farmland that would pass for wetland."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from lakeshore.config.schema import Text, VectorEntry
from lakeshore.engine.stages.definitions import Place
from lakeshore.io.vectors.classes import require_class
from lakeshore.io.vectors.files import VectorFile
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import Context
from lakeshore.products.wetland.rules.ruleset import RuleSet

_CHECKED = 1000  # the most features that are read to check whether a mask meets the survey
_LATTICE = 2.0**-16  # of a cell. Vertices go between its steps, so that no outline meets a cell's centre.
_BETWEEN = np.array([0.25, 0.5])


class MaskEntry(VectorEntry):
    """One item of products.wetland.masks, as the catalog gives it."""

    gives: Text | None = Field(None, alias="class")  # None for nodata
    keep: list[Text] = Field(default_factory=list)
    outside: bool = False
    buffer: float = Field(0.0, ge=0, le=10_000)


@dataclass(frozen=True)
class Mask:
    """A mask with its file located and its classes turned into codes."""

    file: VectorFile
    code: int
    kept: tuple[int, ...]
    outside: bool
    buffer: float

    @classmethod
    def build(cls, entry: MaskEntry, rules: RuleSet, context: Context, key: str) -> "Mask":
        def code(name: str, part: str) -> int:
            return require_class(name, rules.names, f"{context.origin}: {key}.{part}", rules.codes)

        gives = 0 if entry.gives is None else code(entry.gives, "class")
        kept = (0, *(code(name, "keep") for name in entry.keep))
        return cls(entry.file(context.folder, key), gives, kept, entry.outside, entry.buffer)

    def stamp(self) -> list[Any]:
        """What the masked map depends on, for its fingerprint."""
        return [self.file.stamp(), self.code, self.kept, self.outside, self.buffer]

    def check(self, survey: Place) -> list[str]:
        """Refuse a file that is of no use, and return warnings."""
        from lakeshore.io.vectors.features import read_features  # a run without a mask need not load it

        notes = read_features(self.file, survey.crs, limit=1).notes
        if not self._polygons(survey, _CHECKED):
            result = "all of the map" if self.outside else "nothing"
            notes.append(
                f"The mask {self.file.path} lies outside the survey, so it masks {result}. Check its CRS."
            )
        return notes

    def apply(self, codes: Array, place: Place) -> Array:
        """Give the mask's class to the cells whose centre it covers, or with `outside` to all others.

        Nodata and the classes to keep stay as they are.
        """
        import shapely
        from rasterio.features import rasterize

        cell = place.bounds.width / len(codes)
        corner = np.rint(np.array([place.bounds.west, -place.bounds.north]) / cell)

        def to_cells(coordinates: Array) -> Array:
            return (np.floor(coordinates * (1, -1) / cell / _LATTICE) + _BETWEEN) * _LATTICE - corner

        shapes = shapely.transform(np.array(self._polygons(place), object), to_cells)
        inside = rasterize(list(shapes), codes.shape, dtype="uint8") > 0 if len(shapes) else np.False_
        return np.where((inside != self.outside) & ~np.isin(codes, self.kept), np.uint8(self.code), codes)

    def _polygons(self, place: Place, limit: int | None = None) -> list[Any]:
        import shapely

        from lakeshore.io.vectors.features import read_features

        box = place.bounds.grown(self.buffer + 1)
        features = read_features(self.file, place.crs, box, limit)
        if not self.buffer:
            features.require_polygons("Remove them, or give the mask a buffer")
        near = features.shapes[shapely.intersects(features.shapes, shapely.box(*box))]
        parts = shapely.get_parts(shapely.buffer(near, self.buffer) if self.buffer else near)
        return list(parts[shapely.area(parts) > 0])
