"""Computes all layers on the grid of the pixels together, so that a photograph is decoded once for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.products.forest.crowns import Stands, keep_crowns
from lakeshore.products.forest.defoliation import map_defoliation
from lakeshore.products.forest.photographs import Photograph, mosaic
from lakeshore.products.forest.settings import JsonRecord
from lakeshore.products.forest.transformation import DefoliationModel


@dataclass(frozen=True)
class PixelMapper:
    """Computes the mask of one image tile, and its defoliation if any group of photographs has a model."""

    stands: Stands
    crs: str
    classes: Sequence[tuple[Photograph, list[JsonRecord]]]  # of ISODATA
    green: float | None  # as `keep_crowns` takes it
    models: Mapping[str, DefoliationModel | None]  # by group
    lit: float | None  # as `map_defoliation` takes it

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Rasters:
        layers, photographs = self.stands.layers, [photograph for photograph, _ in self.classes]
        bands, numbers = mosaic(photographs, grid, self.crs)
        made = dict(keep_crowns(self.stands, self.green, self.classes, bands, numbers, rasters, grid))
        if any(self.models.values()):
            pairs = [(photograph, self.models[photograph.correction.group]) for photograph in photographs]
            made |= map_defoliation(layers, self.lit, pairs, bands, numbers, made[layers.mask.name])
        return made
